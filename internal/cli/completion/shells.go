package completion

import (
	"embed"
	"regexp"
	"strings"

	"github.com/hartgate/hartgate/internal/cli/terminal"
)

//go:embed scripts
var scripts embed.FS

// Script returns what a shell loads. It runs "hartgate __complete SHELL" with the line on standard input.
func Script(shell string) ([]byte, error) { return scripts.ReadFile("scripts/hartgate." + shell) }

// Format writes a result as the scripts read it. The first line is "files", "words", or "stems" if no space is
// to follow a word. Each further line has a word, and but for bash a tab and its meaning.
//
// Bash inserts words as they are, and replaces only the part behind an = or a colon. So it also
// gives that part, and the line, whose open quote decides how a word is escaped.
func (r Result) Format(shell, line, part string) string {
	if r.IsFile {
		return "files\n"
	}
	kind := "words"
	var text strings.Builder
	for _, c := range r.Candidates {
		if terminal.Printable(c.Word) != c.Word {
			continue
		}
		if strings.HasSuffix(c.Word, "=") || strings.HasSuffix(c.Word, ".") {
			kind = "stems"
		}
		if shell == "bash" {
			text.WriteString(r.forBash(c.Word, line, part))
		} else {
			text.WriteString(c.Word + "\t" + terminal.Printable(c.Meaning) + "\n")
		}
	}
	return kind + "\n" + text.String()
}

var (
	specialInQuotes = regexp.MustCompile("[\"$\\\\`]")
	specialInBash   = regexp.MustCompile("[ !\"#$&'()*;<>?\\[\\\\\\]^`{|}~]")
)

// forBash returns a line, or nothing for a word that cannot be inserted safely.
func (r Result) forBash(word, line, part string) string {
	var s splitter
	for _, c := range line {
		s.take(c)
	}
	if s.quote == 0 {
		part = split(part)[0]
	}
	kept := len(r.Word) - len(part)
	if kept < 0 || kept > len(word) {
		return ""
	}
	word = word[kept:]
	switch {
	case s.quote == 0:
		return specialInBash.ReplaceAllString(word, `\$0`) + "\n"
	case s.quote == '"' && !strings.Contains(word, "!"):
		return specialInQuotes.ReplaceAllString(word, `\$0`) + "\n"
	case s.quote == '"', strings.Contains(word, "'"):
		return ""
	}
	return word + "\n"
}
