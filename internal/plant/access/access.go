// Package access decides who a caller is and what it may do.
package access

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
)

// The two ways of being refused.
var (
	ErrUnauthenticated = errors.New("not signed in")
	ErrDenied          = errors.New("not allowed")
)

// Roles names the roles.
var Roles = map[string]pb.Role{"reader": pb.Role_ROLE_READER, "writer": pb.Role_ROLE_WRITER, "admin": pb.Role_ROLE_ADMIN}

// RoleName is a role as the configuration writes it.
func RoleName(role pb.Role) string {
	return strings.ToLower(strings.TrimPrefix(role.String(), "ROLE_"))
}

// Hash is what the configuration keeps of a token.
type Hash [sha256.Size]byte

// NewToken makes a token of 130 random bits, which is why a plain hash is enough to protect it.
func NewToken() (string, Hash) {
	token := "hg_" + strings.ToLower(rand.Text())
	return token, sha256.Sum256([]byte(token))
}

// Grant is what one token may do.
type Grant struct {
	Name  string
	Role  pb.Role
	Loops []string // empty for all
}

// Policy is the configuration of access. It is never changed, but replaced.
type Policy struct {
	Tokens map[Hash]Grant
	// AnonymousRead, if nil, allows reading without a token only on a loopback listener, and not through a proxy.
	AnonymousRead *bool
	ReadOnlyLoops []string
	// ReservesCritical has the parameters that profiles mark as critical take the admin role.
	ReservesCritical bool
	// TrustedProxies are the addresses whose X-Forwarded-For counts.
	TrustedProxies []netip.Prefix
}

// Origin is what is known of a call before it is let in.
type Origin struct {
	Authorization string // the Authorization header, whole
	Host          string // the name by which the caller has addressed the gateway
	Loopback      bool   // the listener is bound to loopback
	Address       string // the network address at the other end of the connection
	Certificate   string // the subject of the caller's verified client certificate
	Forwarding
}

// Caller is who has made a call, as Identify has found. One whom Identify has refused has no role.
type Caller struct {
	Grant
	Source string
	// CriticalIsReserved repeats the policy's ReservesCritical as it was when the caller came in.
	CriticalIsReserved bool
	token              Hash
}

// Identify finds out who is calling. A wrong token is refused even where none is needed.
func (p *Policy) Identify(o Origin) (Caller, error) {
	caller := Caller{Source: o.Address, CriticalIsReserved: p.ReservesCritical}
	client, isKnown := p.forwardedClient(o)
	if isKnown {
		caller.Source = client.String() + " via " + o.Address
	}
	if o.Certificate != "" {
		caller.Source += " (" + o.Certificate + ")"
	}
	if o.Authorization != "" {
		scheme, token, _ := strings.Cut(o.Authorization, " ")
		caller.token = sha256.Sum256([]byte(strings.TrimSpace(token)))
		grant, known := p.Tokens[caller.token]
		if !known || !strings.EqualFold(scheme, "Bearer") {
			return caller, fmt.Errorf("%w: the token is not known; send it as \"Authorization: Bearer TOKEN\"", ErrUnauthenticated)
		}
		caller.Grant = grant
		return caller, nil
	}
	switch {
	case p.AnonymousRead != nil && !*p.AnonymousRead, p.AnonymousRead == nil && !o.Loopback:
		return caller, fmt.Errorf("%w: send a token as \"Authorization: Bearer TOKEN\"", ErrUnauthenticated)
	case p.AnonymousRead == nil && o.IsForwarded:
		return caller, fmt.Errorf("%w: the request has come through a proxy, so it needs a token, sent as \"Authorization: Bearer TOKEN\"", ErrUnauthenticated)
	case p.AnonymousRead == nil && !IsLoopback(o.Host):
		// A web page can point a name of its own at 127.0.0.1, but cannot make the browser call it localhost.
		return caller, fmt.Errorf("%w: without a token, the gateway must be addressed as localhost or 127.0.0.1", ErrUnauthenticated)
	}
	caller.Role = pb.Role_ROLE_READER
	return caller, nil
}

// MayChange refuses a change on a loop. The policy may be newer than the one that let the caller in.
func (p *Policy) MayChange(c Caller, loop string) error {
	now := Caller{Grant: p.Tokens[c.token]}
	if now.Role < c.Role {
		return fmt.Errorf("%w: the token of %s has been revoked or given a lesser role", ErrDenied, c.Name)
	}
	if err := now.NeedLoop(loop); err != nil {
		return err
	}
	if slices.Contains(p.ReadOnlyLoops, loop) {
		return fmt.Errorf("%w: the loop %s is read-only", ErrDenied, loop)
	}
	return nil
}

// IsLoopback reports whether a host, with or without a port, can only be this machine.
func IsLoopback(host string) bool {
	if bare, _, err := net.SplitHostPort(host); err == nil {
		host = bare
	}
	address, err := netip.ParseAddr(strings.Trim(host, "[]"))
	return strings.EqualFold(host, "localhost") || err == nil && address.IsLoopback()
}

// Need refuses a caller who lacks a role.
func (c Caller) Need(role pb.Role) error {
	switch {
	case c.Role >= role:
		return nil
	case c.Name == "":
		return fmt.Errorf("%w: this takes a token with the %s role", ErrUnauthenticated, RoleName(role))
	}
	return fmt.Errorf("%w: this takes the %s role, and %s is a %s", ErrDenied, RoleName(role), c.Name, RoleName(c.Role))
}

// Sees reports whether the caller may know of a loop.
func (c Caller) Sees(loop string) bool { return len(c.Loops) == 0 || slices.Contains(c.Loops, loop) }

// NeedLoop refuses a caller who is limited to other loops.
func (c Caller) NeedLoop(loop string) error {
	if !c.Sees(loop) {
		return fmt.Errorf("%w: %s is limited to %s", ErrDenied, c.Name, strings.Join(c.Loops, ", "))
	}
	return nil
}

type callerKey struct{}

// With attaches a caller to a call.
func With(ctx context.Context, c Caller) context.Context {
	return context.WithValue(ctx, callerKey{}, c)
}

// From returns the call's caller, or one who may do nothing.
func From(ctx context.Context) Caller {
	c, _ := ctx.Value(callerKey{}).(Caller)
	return c
}
