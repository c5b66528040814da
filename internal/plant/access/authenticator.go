package access

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
)

// Origin is what is known of a call before it is let in.
type Origin struct {
	Authorization string // "Bearer" and a secret, as in the header of that name; empty for none
	Host          string // the name by which the caller has addressed the gateway
	Loopback      bool   // the listener is bound to loopback
	Address       string // the network address at the other end of the connection
	Certificate   string // the subject of the caller's verified client certificate
	Forwarding
}

// Authenticator turns a credential into a caller that can be checked again later.
// A secret is verified once, which may be slow. Later checks only ask what the present policy grants it.
type Authenticator struct {
	Policy    func() *Policy
	Verifiers []Verifier // one for each kind of secret, in the order in which they are asked
}

// Authenticate finds out who is calling. A wrong secret is refused even where none is needed.
func (a Authenticator) Authenticate(ctx context.Context, o Origin) (Caller, error) {
	policy := a.Policy()
	address, isBehindProxy := policy.clientOf(o)
	caller := Caller{Address: address, Source: o.Address, credential: a.verify(ctx, policy, o)}
	if isBehindProxy {
		caller.Source = address.String() + " via " + o.Address
	}
	if o.Certificate != "" {
		caller.Source += " (" + o.Certificate + ")"
	}
	return policy.recheck(caller)
}

func (a Authenticator) verify(ctx context.Context, p *Policy, o Origin) Credential {
	if o.Authorization == "" {
		return anonymous(o)
	}
	scheme, secret, _ := strings.Cut(o.Authorization, " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return refused{ErrUnknownToken}
	}
	for _, verify := range a.Verifiers {
		credential, err := verify(ctx, p, strings.TrimSpace(secret))
		if err == nil {
			return credential
		}
		if !errors.Is(err, ErrUnknownToken) {
			return refused{err}
		}
	}
	return refused{ErrUnknownToken}
}

func (p *Policy) recheck(c Caller) (_ Caller, err error) {
	if c.credential == nil {
		return Caller{}, ErrUnauthenticated
	}
	c.CriticalIsReserved = p.ReservesCritical
	c.Grant, err = c.credential.Grant(p)
	return c, err
}

// Admit returns a caller with the rights that it has now, and an error unless they include a role.
func (a Authenticator) Admit(c Caller, role pb.Role) (Caller, error) {
	c, err := a.Policy().recheck(c)
	if err != nil {
		return c, err
	}
	return c, c.Need(role)
}

// watchEvery is how soon Watch notices a change.
const watchEvery = 5 * time.Second

// ErrLoopsChanged ends a stream that has been narrowed to other loops than its caller has now.
var ErrLoopsChanged = errors.New("the token's loops have changed; connect again")

// Watch calls end once a caller has lost a role, or its loops have changed.
// It uses a timer, since a goroutine for each of thousands of streams takes megabytes.
func (a Authenticator) Watch(c Caller, role pb.Role, end context.CancelCauseFunc) (stop func()) {
	var mu sync.Mutex
	var timer *time.Timer
	isStopped := false
	mu.Lock()
	defer mu.Unlock()
	timer = time.AfterFunc(watchEvery, func() {
		mu.Lock()
		defer mu.Unlock()
		now, err := a.Admit(c, role)
		switch {
		case isStopped:
		case err != nil:
			end(err)
		case !slices.Equal(now.Loops, c.Loops):
			end(ErrLoopsChanged)
		default:
			timer.Reset(watchEvery)
		}
	})
	return func() {
		mu.Lock()
		defer mu.Unlock()
		isStopped = true
		timer.Stop()
	}
}
