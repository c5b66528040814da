package access_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/plant/access"
)

// reloadable returns an authenticator of tokens and of any further kinds, and where its policy is kept.
func reloadable(first *access.Policy, more ...access.Verifier) (access.Authenticator, *atomic.Pointer[access.Policy]) {
	policy := new(atomic.Pointer[access.Policy])
	policy.Store(first)
	return access.Authenticator{Policy: policy.Load, Verifiers: append([]access.Verifier{access.VerifyToken}, more...)}, policy
}

func authenticate(t *testing.T, p *access.Policy, o access.Origin) (access.Caller, error) {
	a, _ := reloadable(p)
	return a.Authenticate(t.Context(), o)
}

func TestAWatchEndsWithTheCallersRights(t *testing.T) {
	type grants = map[string]access.Grant
	mes := access.Grant{Name: "mes", Role: writer, Loops: []string{"line1"}}
	for _, c := range []struct {
		rule, header string
		now          *access.Policy
		want         string
	}{
		{"an unchanged token", "Bearer secret", granting(grants{"secret": mes}), allowed},
		{"a lesser role that is enough", "Bearer secret", granting(grants{"secret": {Name: "mes", Role: reader, Loops: mes.Loops}}), allowed},
		{"a revoked token", "Bearer secret", granting(grants{"renewed": mes}), notSignedIn},
		{"other loops", "Bearer secret", granting(grants{"secret": {Name: "mes", Role: writer}}), access.ErrLoopsChanged.Error()},
		{"no token, while that is allowed", "", new(access.Policy), allowed},
		{"no token, once that is switched off", "", &access.Policy{AnonymousRead: new(false)}, notSignedIn},
	} {
		synctest.Test(t, func(t *testing.T) {
			a, policy := reloadable(granting(grants{"secret": mes}))
			caller, err := a.Authenticate(t.Context(), access.Origin{Authorization: c.header, Host: "localhost", Loopback: true})
			Must(t, err)
			ctx, end := context.WithCancelCause(t.Context())
			defer end(nil)
			stop := a.Watch(caller, reader, end)
			defer stop()
			time.Sleep(time.Minute)
			policy.Store(c.now)
			time.Sleep(5 * time.Second)
			synctest.Wait()
			Equal(t, c.rule, verdict(context.Cause(ctx)), c.want)
		})
	}
}

// pass is a second kind of credential, which expires.
type pass struct{ until time.Time }

func (p pass) Grant(*access.Policy) (access.Grant, error) {
	if time.Now().After(p.until) {
		return access.Grant{}, fmt.Errorf("%w: the pass has expired", access.ErrUnauthenticated)
	}
	return access.Grant{Name: "contractor", Role: writer}, nil
}

func TestASecretOfAnotherKindIsVerifiedOnceAndCheckedAgainLikeAToken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		verifications := 0
		errForged := errors.New("the pass is forged")
		a, policy := reloadable(new(access.Policy), func(_ context.Context, _ *access.Policy, secret string) (access.Credential, error) {
			verifications++
			switch {
			case secret == "pass-1":
				return pass{time.Now().Add(time.Hour)}, nil
			case strings.HasPrefix(secret, "pass-"):
				return nil, errForged
			}
			return nil, access.ErrUnknownToken
		})
		caller, err := a.Authenticate(t.Context(), access.Origin{Authorization: "Bearer pass-1"})
		Must(t, err)
		Must(t, policy.Load().MayChange(caller, "line1"))
		time.Sleep(2 * time.Hour)
		_, err = a.Admit(caller, reader)
		Fails(t, err, "the pass has expired")
		Equal(t, "a change that has waited", verdict(policy.Load().MayChange(caller, "line1")), denied)
		Equal(t, "verifications", verifications, 1)

		for secret, want := range map[string]error{"pass-2": errForged, "other": access.ErrUnknownToken} {
			caller, _ = a.Authenticate(t.Context(), access.Origin{Authorization: "Bearer " + secret})
			_, err = a.Admit(caller, reader)
			Equal(t, secret+" stays refused for its cause", errors.Is(err, want), true)
		}
	})
}

func TestOnlyAnAuthenticatedWriterMayChange(t *testing.T) {
	a, policy := reloadable(&access.Policy{AnonymousRead: new(true)})
	anonymous, err := a.Authenticate(t.Context(), access.Origin{})
	Must(t, err)
	Equal(t, "without a token", verdict(policy.Load().MayChange(anonymous, "line1")), notSignedIn)
	madeUp := access.Caller{Grant: access.Grant{Name: "mes", Role: admin}}
	Equal(t, "without a credential", verdict(policy.Load().MayChange(madeUp, "line1")), denied)
}
