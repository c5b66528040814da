package cli

import (
	"io"
	"net/http"
	"testing"
	"testing/synctest"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/lib/testkit/inmemory"
)

func TestATagDoesWithoutAPredecessorThatTheTokenMayNotSee(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		u := newUser(t, inmemory.Serve(t, func(w http.ResponseWriter, r *http.Request) {
			if r.FormValue("withPredecessors") == "true" {
				http.Error(w, `{"code": 7, "message": "withPredecessors: not for loop b"}`, http.StatusForbidden)
				return
			}
			_, _ = io.WriteString(w, `{"samples": [{"value": 7.5}]}`)
		}))
		alone := u.types("history PT-1", Done)
		Contains(t, alone.out, "7.5")
		Contains(t, alone.err, "replaced devices are left out")
		Contains(t, u.types("history PT-1 --with-predecessors", Refused).err, "not for loop b")
	})
}
