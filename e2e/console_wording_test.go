//go:build unix

package e2e

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestConsoleSpeaksATechniciansWordsAndGetsOverAnOutage(t *testing.T) {
	t.Parallel()
	p, _, _ := consolePlant(t, plugPatiently, true, "")
	var isCutOff atomic.Bool
	address := proxyTo(t, p, func(w http.ResponseWriter, r *http.Request, gateway http.Handler) {
		if isCutOff.Load() && strings.HasSuffix(r.URL.Path, "/actions") {
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		gateway.ServeHTTP(w, r)
	})
	b := openBrowser(t, "status of 400", "status of 502", "status of 503")
	b.visit(address, "#token=w")
	b.await(".devices", "PT-001", "PT-002")

	isCutOff.Store(true)
	b.goTo("#/devices/PT-001/actions")
	b.await("main .problem", "does not answer")
	isCutOff.Store(false)
	b.await("[data-name=squawk]", "Squawk")

	b.goTo("#/devices/PT-001/parameters")
	b.edit("pv_transfer_function")
	Contains(t, b.text("dialog option"), "square root third power")
	b.press("dialog button", "Cancel")

	b.edit("loop_current_mode")
	b.eval(`document.querySelector('dialog [name=loop_current_mode]').value = 'on'`)
	b.press("dialog button", "Preview")
	b.await("dialog .problem", "Loop current mode: this switches", "tick “Allow the loop current to come on")
	b.press("dialog button", "Cancel")

	b.edit("pv_damping")
	Equal(t, "the keyboard", b.eval(`document.querySelector('dialog [name=pv_damping]').inputMode`), "decimal")
	b.enter("dialog [name=pv_damping]", "250\r")
	b.enter("dialog [name=reason]", "Noise\r")
	b.outcome("Applied with another value", "PV damping is 100 s, not the requested 250 s", "Replaced by the device")
	b.press("dialog button", "Close")

	Equal(t, "an API name before it is asked for", strings.Contains(b.text("main"), "pv_damping"), false)
	b.eval(`document.querySelector('[name=api-names]').click()`)
	b.await("[data-name=pv_damping]", "pv_damping")

	b.goTo("#/audit")
	b.await(".audit", "Applied with another value", "Replaced by the device", "PV damping: the device warns")
	Equal(t, "an API name in the audit trail", strings.Contains(b.text("main"), "pv_damping"), false)
}
