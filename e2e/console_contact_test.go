//go:build unix

package e2e

import (
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestConsoleSaysWhenItLosesTheGatewayOrItsToken(t *testing.T) {
	t.Parallel()
	p, _, config := consolePlant(t, plugPatiently, true, "")
	id := p.awaitDevices(2)[0].GetId()
	b := openBrowser(t, "status of 401")
	b.visit(p.http, "#token=w")
	b.await("#caller", "shift-a")

	b.step("ages go on counting while the gateway hangs", func(t *testing.T, b *chromiumTab) {
		b.eval("AbortSignal.timeout = () => new AbortController().signal") // so that the page stays in this state, however slow the machine
		b.await(".devices td:last-child", " s ago")
		Must(t, p.cmd.Process.Signal(syscall.SIGSTOP))
		b.eval(`(real => { Date.now = () => real() + 20_000; window.restoreClock = () => { Date.now = real } })(Date.now)`)
		b.until("the page has counted on", `/Silent for \d\d s.*\d\d s ago/s.test(document.body.innerText)`)
		b.eval("restoreClock()")
		Must(t, p.cmd.Process.Signal(syscall.SIGCONT))
		b.awaitExactly("#connection", "Live")
	})

	b.step("a withdrawn token leaves a reader, and is not sent again", func(t *testing.T, b *chromiumTab) {
		b.goTo("#/devices/" + id + "/actions")
		b.press("[data-name=self_test] button", "Run")
		b.await("dialog [name=reason]")
		b.loseNextAnswer()
		b.keys("check\r")
		b.outcome("The outcome is not known")

		settings, err := os.ReadFile(config)
		Must(t, err)
		Must(t, os.WriteFile(config, regexp.MustCompile(`\{name: shift-a.*?\}, `).ReplaceAll(settings, nil), 0o600))
		Must(t, p.cmd.Process.Signal(syscall.SIGHUP))
		b.await("#banners", "You have been signed out")
		b.await("#caller", "Viewing only")
		b.await("h1", "PT-001")

		b.press("dialog button", "Ask again")
		b.await("dialog", "The outcome is not known", "no longer accepts the token")
		Equal(t, "an offer to ask again", strings.Contains(b.text("dialog"), "again"), false)
		b.press("dialog a", "audit trail")
		b.await(".audit", "Applied", "check")
		b.press("#banners button", "Dismiss")
		b.awaitExactly("#banners", "")
	})
}
