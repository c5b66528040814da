package access_test

import (
	"errors"
	"net/http"
	"net/netip"
	"testing"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/plant/access"
)

func fromLoopback(header http.Header) access.Origin {
	return access.Origin{Host: "localhost", Loopback: true, Address: "127.0.0.1:5000", Forwarding: access.ReadForwarding(header.Values)}
}

func TestAForwardedRequestIsNotLocal(t *testing.T) {
	trusting := &access.Policy{TrustedProxies: []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}}
	_, err := authenticate(t, trusting, fromLoopback(http.Header{"User-Agent": {"curl"}}))
	Must(t, err)
	for name, value := range map[string]string{
		"X-Forwarded-For": "127.0.0.1", "Forwarded": "for=192.0.2.7", "X-Real-IP": "192.0.2.7", "X-Forwarded-Host": "hart.example", "X-Forwarded-Proto": "https", "Via": "",
	} {
		header := http.Header{}
		header.Set(name, value)
		for _, policy := range []*access.Policy{{}, trusting} {
			_, err = authenticate(t, policy, fromLoopback(header))
			Equal(t, name+" needs a token", errors.Is(err, access.ErrUnauthenticated), true)
		}
		_, err = authenticate(t, &access.Policy{AnonymousRead: new(true)}, fromLoopback(header))
		Must(t, err)
	}
}

func TestOnlyTrustedProxiesNameTheClient(t *testing.T) {
	trusting := &access.Policy{TrustedProxies: []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32"), netip.MustParsePrefix("10.1.0.0/16")}}
	for _, c := range []struct {
		policy *access.Policy
		lines  []string
		want   string
	}{
		{&access.Policy{}, []string{"192.0.2.7"}, "127.0.0.1:5000"},
		{trusting, nil, "127.0.0.1:5000"},
		{trusting, []string{"192.0.2.7"}, "192.0.2.7 via 127.0.0.1:5000"},
		{trusting, []string{"10.1.0.9, 192.0.2.7"}, "192.0.2.7 via 127.0.0.1:5000"},
		{trusting, []string{"198.51.100.1, 192.0.2.7:4711", "10.1.0.9"}, "192.0.2.7 via 127.0.0.1:5000"},
		{trusting, []string{"[2001:db8::7]"}, "2001:db8::7 via 127.0.0.1:5000"},
		{trusting, []string{"::ffff:192.0.2.7"}, "192.0.2.7 via 127.0.0.1:5000"},
		{trusting, []string{"fe80::1%the plant manager"}, "fe80::1 via 127.0.0.1:5000"},
		{trusting, []string{"192.0.2.7, unknown"}, "127.0.0.1:5000"},
	} {
		caller, _ := authenticate(t, c.policy, fromLoopback(http.Header{"X-Forwarded-For": c.lines}))
		Equal(t, "the source", caller.Source, c.want)
	}
}
