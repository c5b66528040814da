package terminal

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/rivo/uniseg"
)

// logEvery spaces out progress where each report takes a line, as in a log.
const logEvery = 10 * time.Second

// Notes is where all goes that is not a command's result: messages, progress and questions.
// A failure to write one is passed over, since there is nowhere else to tell of it.
type Notes struct {
	out        io.Writer
	isTerminal bool
	width      int // of the progress that stands on the terminal's last line
	loggedAt   time.Time
}

// NewNotes writes to standard error, or what stands for it.
func NewNotes(out io.Writer) *Notes { return &Notes{out: out, isTerminal: Is(out)} }

// Line writes one line of any text.
func (n *Notes) Line(format string, args ...any) {
	n.Block(Printable(fmt.Sprintf(format, args...)) + "\n")
}

// Block writes text that is printable already, such as a table.
func (n *Notes) Block(text string) {
	n.erase()
	_, _ = io.WriteString(n.out, text)
}

// Progress says how far some work has come, if its size is known.
func (n *Notes) Progress(work string, done, total uint32) {
	if total > 0 {
		n.Status("%s: %d of %d (%d %%)", work, done, total, 100*uint64(done)/uint64(total))
	}
}

// Status tells of work that goes on. On a terminal each report replaces the last, and elsewhere most are left out.
func (n *Notes) Status(format string, args ...any) {
	line := Printable(fmt.Sprintf(format, args...))
	switch {
	case n.isTerminal:
		n.Block(line)
		n.width = uniseg.StringWidth(line)
	case time.Since(n.loggedAt) >= logEvery:
		n.Block(line + "\n")
		n.loggedAt = time.Now()
	}
}

// EndProgress takes the progress off the terminal, and has the next work reported at once.
func (n *Notes) EndProgress() {
	n.erase()
	n.loggedAt = time.Time{}
}

// erase uses spaces, since not every terminal knows escape sequences.
func (n *Notes) erase() {
	if n.width > 0 {
		_, _ = fmt.Fprintf(n.out, "\r%*s\r", n.width, "")
		n.width = 0
	}
}

// Confirm asks a question, and reports whether the answer is yes. The end of the input and an interruption are no.
func (n *Notes) Confirm(ctx context.Context, in io.Reader, question string) bool {
	n.Block(Printable(question) + " [y/N] ")
	answers := make(chan string, 1)
	// A read from a terminal cannot be cancelled. After an interruption, this one ends with the process.
	go func() {
		line, _ := bufio.NewReader(in).ReadString('\n') // a line without its end is not taken
		answers <- line
	}()
	var line string
	select {
	case line = <-answers:
	case <-ctx.Done():
	}
	if !strings.HasSuffix(line, "\n") {
		n.Block("\n")
		return false
	}
	answer := strings.ToLower(strings.TrimSpace(line))
	return answer == "y" || answer == "yes"
}
