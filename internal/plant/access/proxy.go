package access

import (
	"net/netip"
	"slices"
	"strings"
)

// Forwarding is what a request's headers say of the proxies that it has passed. Any client can write those headers.
type Forwarding struct {
	IsForwarded bool
	// ForwardedFor is the list in X-Forwarded-For. Each proxy adds at its end the address that it got the request from.
	ForwardedFor string
}

// proxyHeaders are the headers by which proxies say that they have forwarded a request, in the form in which net/http keeps them.
var proxyHeaders = []string{"X-Forwarded-For", "Forwarded", "X-Real-Ip", "X-Forwarded-Host", "X-Forwarded-Proto", "Via"}

// ReadForwarding takes a function that returns all values of a header.
func ReadForwarding(values func(header string) []string) Forwarding {
	isPresent := func(header string) bool { return len(values(header)) > 0 }
	return Forwarding{IsForwarded: slices.ContainsFunc(proxyHeaders, isPresent), ForwardedFor: strings.Join(values("X-Forwarded-For"), ",")}
}

// clientOf finds the machine that has made a call. It follows X-Forwarded-For back from its end, for as long
// as each entry was written by a trusted proxy. What stands further left is the client's own claim.
func (p *Policy) clientOf(o Origin) (client netip.Addr, isBehindProxy bool) {
	client = parseAddress(o.Address)
	if o.ForwardedFor == "" {
		return client, false
	}
	for _, entry := range slices.Backward(strings.Split(o.ForwardedFor, ",")) {
		isTrusted := slices.ContainsFunc(p.TrustedProxies, func(network netip.Prefix) bool { return network.Contains(client) })
		earlier := parseAddress(entry)
		if !isTrusted || !earlier.IsValid() {
			break
		}
		client = earlier
		isBehindProxy = true
	}
	return client, isBehindProxy
}

// parseAddress takes an address with or without a port. For other text the result is not valid.
func parseAddress(text string) netip.Addr {
	text = strings.TrimSpace(text)
	withPort, err := netip.ParseAddrPort(text)
	address := withPort.Addr()
	if err != nil {
		address, _ = netip.ParseAddr(strings.Trim(text, "[]"))
	}
	return address.Unmap().WithZone("") // a zone may be any text
}
