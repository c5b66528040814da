//go:build unix

package e2e

import (
	_ "embed"
	"fmt"
	"io/fs"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

//go:embed testdata/misfits.js
var misfits string

// phone is a tab that is 360 pixels wide, and is worked by touch.
type phone struct {
	*chromiumTab
}

// watchPhone has the page note the stack of each dialog that opens, and swallow a tap that misses its aim because the page has moved.
const watchPhone = `(showModal => {
	window.stacks = '';
	HTMLDialogElement.prototype.showModal = function () {
		stacks += new Error().stack;
		showModal.call(this);
	};
	addEventListener('click', event => {
		if (!event.isTrusted || !window.aim) return;
		window.isHit = (aim.closest('label') ?? aim).contains(event.target);
		if (isHit) return void (window.aim = undefined);
		event.preventDefault();
		event.stopPropagation();
	}, true);
})(HTMLDialogElement.prototype.showModal)`

func openPhone(t *testing.T, address string, expected ...string) phone {
	t.Helper()
	b := phone{openBrowser(t, expected...)}
	Must(t, b.run(chromedp.EmulateViewport(360, 640, chromedp.EmulateMobile, chromedp.EmulateTouch)))
	b.visit(address, "")
	b.eval(watchPhone)
	return b
}

func (b phone) step(name string, test func(*testing.T, phone)) {
	b.chromiumTab.step(name, func(t *testing.T, tab *chromiumTab) {
		tab.eval(`document.querySelectorAll('dialog').forEach(dialog => dialog.close())`) // which a failed step has left open
		test(t, phone{tab})
	})
}

// tap waits for an enabled control with these words, and puts a finger on it.
func (b phone) tap(selector, words string) {
	b.t.Helper()
	b.tapEvenIfBarred(selector+":not([aria-disabled])", words)
}

func (b phone) tapEvenIfBarred(selector, words string) {
	b.t.Helper()
	takeAim := fmt.Sprintf(`window.aim = [...document.querySelectorAll(%s)].find(e => e.checkVisibility() && e.innerText.includes(%s))`, jsString(selector), jsString(words))
	b.eval("window.isHit = false")
	Eventually(b.t, fmt.Sprintf("%s %q is tapped", selector, words), func() bool {
		var x, y float64
		place := b.eval(`!isHit && (` + takeAim + `) && (aim.scrollIntoView({block: 'center'}), (r => [r.x + r.width / 2, r.y + r.height / 2].join(' '))(aim.getClientRects()[0]))`)
		_, err := fmt.Sscan(place, &x, &y)
		if err == nil {
			b.touch(&input.TouchPoint{X: x, Y: y})
		}
		return b.eval(`isHit || new Promise(done => setTimeout(() => done(isHit), 100))`) == "true"
	})
}

// shows waits for words on the page or in a dialog, and fails on sideways overflow, a clipped control or a broken word.
func (b phone) shows(selector string, parts ...string) {
	b.t.Helper()
	b.await(selector, parts...)
	Equal(b.t, fmt.Sprintf("what does not fit on %s, with %q", b.eval("location.hash"), parts), b.eval(misfits), "")
}

// showsAtOnce checks that something is on the first screen.
func (b phone) showsAtOnce(selector string) {
	b.t.Helper()
	b.await(selector)
	top := `scrollY + document.querySelector(` + jsString(selector) + `).getBoundingClientRect().top`
	Equal(b.t, selector+" is on the first screen", b.eval(top+" + 40 < innerHeight"), "true")
}

// leaveDialog taps the button that closes the dialog.
func (b phone) leaveDialog(words string) {
	b.t.Helper()
	b.tap("dialog footer button", words)
	b.awaitExactly("dialog", "")
}

// unseenDialogs lists the lines of the console's source that open a dialog, and have not done so in this tab.
func (b phone) unseenDialogs() (places []string) {
	b.t.Helper()
	opening := regexp.MustCompile(`\b(openDialog|openBroadDialog|propose)\(`)
	stacks := b.eval("stacks")
	source := os.DirFS("../internal/serve/console/static")
	Must(b.t, fs.WalkDir(source, "js", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		text, err := fs.ReadFile(source, path)
		for i, line := range strings.Split(string(text), "\n") {
			place := fmt.Sprintf("/%s:%d:", path, i+1)
			if opening.MatchString(line) && !strings.HasPrefix(line, "export function") && !strings.Contains(stacks, place) {
				places = append(places, place)
			}
		}
		return err
	}))
	return places
}
