//go:build unix

package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	. "github.com/hartgate/hartgate/internal/testkit"
)

// chromiumTab is a tab of a real Chromium. Any script error or breach of the content security policy fails its test.
type chromiumTab struct {
	t   *testing.T
	run func(...chromedp.Action[chromedp.Void]) error
	ask func(expression string) (string, error)
}

func findChromium(t *testing.T) string {
	t.Helper()
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	Missing(t, "install Chromium to test the console")
	return ""
}

// openBrowser starts Chromium. Failed requests count as errors too, unless their message holds one of the expected texts.
func openBrowser(t *testing.T, expected ...string) *chromiumTab {
	t.Helper()
	options := append(slices.Clone(chromedp.DefaultExecAllocatorOptions[:]),
		chromedp.ExecPath(findChromium(t)), chromedp.WindowSize(1366, 900), chromedp.WSURLReadTimeout(2*time.Minute), chromedp.StartTimeout(2*time.Minute),
		chromedp.Flag("no-sandbox", os.Getuid() == 0))
	for _, flag := range []string{"disable-background-networking", "disable-component-update", "disable-sync", "disable-quic", "no-first-run"} {
		options = append(options, chromedp.Flag(flag, true))
	}
	var complaints syncBuffer
	// The browser outlives the test's context, so that it is gone before the servers it talks to.
	allocator, stopAllocator := chromedp.NewExecAllocator(context.WithoutCancel(t.Context()), options...)
	tab, closeTab := chromedp.NewContext(allocator, chromedp.WithListener(func(event any) {
		if text := complaint(event, expected); text != "" {
			_, _ = fmt.Fprintln(&complaints, text)
		}
	}))
	b := &chromiumTab{
		t:   t,
		run: func(steps ...chromedp.Action[chromedp.Void]) error { return chromedp.Do(tab, steps...) },
		ask: func(expression string) (string, error) {
			return chromedp.Run(tab, chromedp.Evaluate[string]("(async () => String(await ("+expression+")))()", chromedp.EvalAwaitPromise))
		},
	}
	t.Cleanup(func() {
		if t.Failed() {
			text, _ := b.ask("document.body.innerText")
			t.Logf("the page reads:\n%s", text)
		}
		Equal(t, "the browser's console", complaints.String(), "")
		closeTab()
		stopAllocator()
	})
	Must(t, b.run())
	return b
}

func complaint(event any, expected []string) string {
	switch e := event.(type) {
	case *runtime.EventExceptionThrown:
		details, _ := json.Marshal(e.ExceptionDetails)
		return string(details)
	case *runtime.EventConsoleAPICalled:
		return fmt.Sprint("a call of console.", e.Type)
	case *log.EventEntryAdded:
		excused := e.Entry.Source == "network" && slices.ContainsFunc(expected, func(text string) bool { return strings.Contains(e.Entry.Text, text) })
		if e.Entry.Level == "error" && !excused {
			return e.Entry.Text + " " + e.Entry.URL
		}
	}
	return ""
}

func jsString(text string) string {
	quoted, _ := json.Marshal(text)
	return string(quoted)
}

func (b *chromiumTab) eval(expression string) string {
	b.t.Helper()
	value, err := b.ask(expression)
	Must(b.t, err)
	return value
}

func (b *chromiumTab) visit(address, hash string) {
	b.t.Helper()
	Must(b.t, b.run(chromedp.Navigate("http://"+address+"/"+hash)))
}

// goTo returns once the console has drawn the page, since the console's listener for hashchange runs before this one.
func (b *chromiumTab) goTo(hash string) {
	b.t.Helper()
	b.eval(`new Promise(done => { addEventListener('hashchange', done, {once: true}); location.hash = ` + jsString(hash) + ` })`)
}

// text returns the text of all elements that match, a line each.
func (b *chromiumTab) text(selector string) string {
	b.t.Helper()
	return b.eval(`[...document.querySelectorAll(` + jsString(selector) + `)].map(e => e.innerText ?? e.textContent).join('\n')`)
}

func (b *chromiumTab) count(selector string) string {
	b.t.Helper()
	return b.eval(`document.querySelectorAll(` + jsString(selector) + `).length`)
}

func (b *chromiumTab) await(selector string, parts ...string) {
	b.t.Helper()
	Eventually(b.t, fmt.Sprintf("%s shows %q", selector, parts), func() bool {
		text := b.text(selector)
		return b.count(selector) != "0" && !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(text, part) })
	})
}

func (b *chromiumTab) awaitExactly(selector, want string) {
	b.t.Helper()
	Eventually(b.t, fmt.Sprintf("%s is %q", selector, want), func() bool { return b.text(selector) == want })
}

// press waits for an enabled control with these words, and works it by keyboard.
func (b *chromiumTab) press(selector, words string) {
	b.t.Helper()
	Eventually(b.t, fmt.Sprintf("%s %q can be pressed", selector, words), func() bool {
		return b.eval(fmt.Sprintf(`(e => (e?.focus(), e === document.activeElement))(
			[...document.querySelectorAll(%s)].find(e => e.innerText.includes(%s) && !e.ariaDisabled))`, jsString(selector), jsString(words))) == "true"
	})
	b.keys("\r")
}

// enter types over what a field holds.
func (b *chromiumTab) enter(selector, text string) {
	b.t.Helper()
	b.await(selector)
	b.eval(`(e => { e.focus(); e.select() })(document.querySelector(` + jsString(selector) + `))`)
	b.keys(text)
}

func (b *chromiumTab) keys(keys string) {
	b.t.Helper()
	Must(b.t, b.run(chromedp.KeyEvent(keys)))
}

func (b *chromiumTab) signIn(token string) {
	b.t.Helper()
	b.press("#caller button", "Sign in")
	b.enter("dialog input", token+"\r")
	b.await("#caller", "Sign out")
	b.await("main h1")
}

// fitsTablet checks that neither the page nor a table in it scrolls sideways at 768 pixels.
func (b *chromiumTab) fitsTablet() {
	b.t.Helper()
	Must(b.t, b.run(chromedp.EmulateViewport(768, 1024)))
	Equal(b.t, "what is too wide on "+b.eval("location.hash"),
		b.eval(`[...document.querySelectorAll('html, .scroll')].filter(e => e.scrollWidth > e.clientWidth).map(e => e.innerText.slice(0, 40))`), "")
}
