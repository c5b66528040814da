package access_test

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"testing"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/plant/access"
)

const (
	reader = pb.Role_ROLE_READER
	writer = pb.Role_ROLE_WRITER
	admin  = pb.Role_ROLE_ADMIN

	allowed     = "allowed"
	notSignedIn = "not signed in"
	denied      = "denied"
)

func verdict(err error) string {
	switch {
	case err == nil:
		return allowed
	case errors.Is(err, access.ErrUnauthenticated):
		return notSignedIn
	case errors.Is(err, access.ErrDenied):
		return denied
	}
	return err.Error()
}

// granting makes a policy of tokens, each with its grant.
func granting(grants map[string]access.Grant) *access.Policy {
	p := &access.Policy{Tokens: map[access.Hash]access.Grant{}}
	for token, grant := range grants {
		p.Tokens[sha256.Sum256([]byte(token))] = grant
	}
	return p
}

func TestATokenIdentifiesItsHolderAndAWrongOneIsRefusedEvenWhereNoneIsNeeded(t *testing.T) {
	mes := access.Grant{Name: "mes", Role: writer, Loops: []string{"line1"}}
	office := access.Grant{Name: "office", Role: reader}
	p := granting(map[string]access.Grant{"secret-1": mes, "secret-2": office})
	p.AnonymousRead = new(true)
	for _, c := range []struct {
		header, verdict string
		grant           access.Grant
	}{
		{"Bearer secret-1", allowed, mes},
		{"Bearer secret-2", allowed, office},
		{"bEARER secret-1", allowed, mes},
		{"Bearer   secret-1 ", allowed, mes},
		{header: "Bearer SECRET-1", verdict: notSignedIn},
		{header: "Bearer secret-3", verdict: notSignedIn},
		{header: "Basic secret-1", verdict: notSignedIn},
		{header: "secret-1", verdict: notSignedIn},
		{header: "Bearer", verdict: notSignedIn},
		{header: fmt.Sprintf("Bearer %x", sha256.Sum256([]byte("secret-1"))), verdict: notSignedIn},
	} {
		caller, err := authenticate(t, p, access.Origin{Authorization: c.header, Host: "localhost", Loopback: true})
		Equal(t, c.header, verdict(err), c.verdict)
		Equal(t, c.header+": the grant", fmt.Sprint(caller.Grant), fmt.Sprint(c.grant))
		Equal(t, c.header+": the error quotes the token", strings.Contains(strings.ToLower(fmt.Sprint(err)), "secret"), false)
	}
}

func TestATokenHoldsOnAnyListenerAndUnderAnyName(t *testing.T) {
	p := granting(map[string]access.Grant{"secret": {Name: "mes", Role: writer}})
	for _, loopback := range []bool{true, false} {
		caller, err := authenticate(t, p, access.Origin{Authorization: "Bearer secret", Host: "gateway.example", Loopback: loopback})
		Must(t, err)
		Equal(t, "the role", caller.Role, writer)
	}
}

func TestReadingWithoutAToken(t *testing.T) {
	for _, c := range []struct {
		rule     string
		setting  *bool
		loopback bool
		host     string
		advice   string // empty where it is allowed
	}{
		{"by default it is allowed on loopback", nil, true, "localhost:8080", ""},
		{"by default it is refused beyond loopback, whatever the Host", nil, false, "localhost:8080", "send a token"},
		{"by default it is refused under another site's name", nil, true, "other.example:8080", "addressed as localhost"},
		{"by default it is refused without a Host", nil, true, "", "addressed as localhost"},
		{"switched on, it is allowed beyond loopback", new(true), false, "gateway.example", ""},
		{"switched on, it is allowed under any name", new(true), true, "gateway.example", ""},
		{"switched off, it is refused on loopback too", new(false), true, "localhost:8080", "send a token"},
	} {
		t.Run(c.rule, func(t *testing.T) {
			p := &access.Policy{AnonymousRead: c.setting}
			caller, err := authenticate(t, p, access.Origin{Host: c.host, Loopback: c.loopback})
			if c.advice == "" {
				Must(t, err)
				Equal(t, "the role", caller.Role, reader)
				return
			}
			Fails(t, err, c.advice)
			Equal(t, "the verdict", verdict(err), notSignedIn)
			Equal(t, "the role", caller.Role, pb.Role_ROLE_UNSPECIFIED)
		})
	}
}

func TestOnlyLocalhostAndLoopbackAddressesAreThisMachine(t *testing.T) {
	for want, hosts := range map[bool][]string{
		true:  {"localhost", "LocalHost:8080", "127.0.0.1", "127.8.9.10:80", "::1", "[::1]", "[::1]:8080"},
		false: {"", ":8080", "0.0.0.0:8080", "[::]:8080", "192.0.2.1", "localhost.example", "my.localhost", "127.0.0.1.example:80"},
	} {
		for _, host := range hosts {
			Equal(t, host, access.IsLoopback(host), want)
		}
	}
}

func TestEvenARefusedCallerHasASourceForTheAuditTrail(t *testing.T) {
	for certificate, want := range map[string]string{"": "192.0.2.1:4000", "CN=mes-1": "192.0.2.1:4000 (CN=mes-1)"} {
		caller, err := authenticate(t, new(access.Policy), access.Origin{Address: "192.0.2.1:4000", Certificate: certificate})
		Equal(t, "a certificate is no token, so the verdict", verdict(err), notSignedIn)
		Equal(t, "the source", caller.Source, want)
	}
}

func TestARoleIncludesThoseBelowIt(t *testing.T) {
	for _, c := range []struct {
		holder access.Grant
		want   [3]string // when a reader, a writer and an admin is needed
	}{
		{access.Grant{}, [3]string{notSignedIn, notSignedIn, notSignedIn}},
		{access.Grant{Role: reader}, [3]string{allowed, notSignedIn, notSignedIn}},
		{access.Grant{Name: "office", Role: reader}, [3]string{allowed, denied, denied}},
		{access.Grant{Name: "mes", Role: writer}, [3]string{allowed, allowed, denied}},
		{access.Grant{Name: "engineer", Role: admin}, [3]string{allowed, allowed, allowed}},
	} {
		caller := access.Caller{Grant: c.holder}
		got := [3]string{verdict(caller.Need(reader)), verdict(caller.Need(writer)), verdict(caller.Need(admin))}
		Equal(t, fmt.Sprint(c.holder), got, c.want)
	}
	mes := access.Caller{Grant: access.Grant{Name: "mes", Role: writer}}
	Fails(t, mes.Need(admin), "this takes the admin role, and mes is a writer")
}

func TestATokenWithLoopsSeesOnlyThose(t *testing.T) {
	limited := access.Caller{Grant: access.Grant{Name: "north", Role: admin, Loops: []string{"line1", "line2"}}}
	unlimited := access.Caller{Grant: access.Grant{Name: "office", Role: reader}}
	for loop, want := range map[string]string{"line1": allowed, "line2": allowed, "line3": denied, "line10": denied, "": denied} {
		Equal(t, "the verdict on "+loop, verdict(limited.NeedLoop(loop)), want)
		Equal(t, "seeing "+loop, limited.Sees(loop), want == allowed)
		Equal(t, "the verdict without a limit on "+loop, verdict(unlimited.NeedLoop(loop)), allowed)
	}
	Fails(t, limited.NeedLoop("line3"), "north is limited to line1, line2")
}

func TestAChangeIsJudgedByThePolicyOfTheMoment(t *testing.T) {
	type grants = map[string]access.Grant
	mes := access.Grant{Name: "mes", Role: writer}
	caller, err := authenticate(t, granting(grants{"secret": mes}), access.Origin{Authorization: "Bearer secret"})
	Must(t, err)
	for _, c := range []struct {
		rule     string
		now      grants
		readOnly []string
		refusal  string // empty where the change on line1 is allowed
	}{
		{"an unchanged token may change", grants{"secret": mes}, nil, ""},
		{"a promoted token may change", grants{"secret": {Name: "mes", Role: admin}}, nil, ""},
		{"a revoked token may not", nil, nil, "the token of mes has been revoked"},
		{"a new token of the same name does not revive the old", grants{"renewed": mes}, nil, "has been revoked"},
		{"a demoted token may not", grants{"secret": {Name: "mes", Role: reader}}, nil, "a lesser role"},
		{"a token now limited to this loop may change", grants{"secret": {Name: "mes", Role: writer, Loops: []string{"line1"}}}, nil, ""},
		{"a token now limited to another loop may not", grants{"secret": {Name: "mes", Role: writer, Loops: []string{"line2"}}}, nil, "limited to line2"},
		{"a read-only loop refuses even an admin", grants{"secret": {Name: "mes", Role: admin}}, []string{"line1"}, "the loop line1 is read-only"},
		{"another read-only loop is no hindrance", grants{"secret": mes}, []string{"line2"}, ""},
	} {
		t.Run(c.rule, func(t *testing.T) {
			p := granting(c.now)
			p.ReadOnlyLoops = c.readOnly
			err := p.MayChange(caller, "line1")
			if c.refusal == "" {
				Must(t, err)
				return
			}
			Fails(t, err, c.refusal)
			Equal(t, "the verdict", verdict(err), denied)
		})
	}
}

func TestANewTokenIsRandomAndComesWithItsHash(t *testing.T) {
	token, hash := access.NewToken()
	other, _ := access.NewToken()
	Equal(t, token+" has 26 digits of 5 bits", regexp.MustCompile(`^hg_[a-z2-7]{26,}$`).MatchString(token), true)
	Equal(t, "the hash", hash, sha256.Sum256([]byte(token)))
	Equal(t, "two tokens are the same", token == other, false)
}

func TestACallWithoutACallerMayDoNothing(t *testing.T) {
	Equal(t, "the verdict", verdict(access.From(t.Context()).Need(reader)), notSignedIn)
	ctx := access.With(t.Context(), access.Caller{Grant: access.Grant{Name: "office", Role: reader}})
	Equal(t, "the verdict with a caller", verdict(access.From(ctx).Need(reader)), allowed)
}
