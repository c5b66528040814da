package completion

import (
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

type grammar struct {
	Set struct {
		Device string   `arg:"" complete:"device" help:"Which."`
		Values []string `arg:"" complete:"echo"`
		Server string
		Role   string `enum:"reader,writer" default:"reader"`
		Output string `short:"o" placeholder:"FILE"`
		Yes    bool
	} `cmd:"" help:"Change."`
	Audit struct {
		List struct {
			Device string `arg:"" optional:"" complete:"device"`
		} `cmd:"" default:"withargs"`
		Verify struct{} `cmd:""`
	} `cmd:""`
	Secret struct{} `cmd:"" hidden:""`
}

func source(kind string, line Line) []Candidate {
	if kind == "echo" {
		return []Candidate{{Word: line.Flags["server"] + "/" + strings.Join(line.Args, "/") + "="}}
	}
	return []Candidate{{Word: "AT-1"}, {Word: "A $(id)", Meaning: "\x1b"}, {Word: "A\nB"}}
}

func TestCompletion(t *testing.T) {
	parser, err := kong.New(new(grammar))
	Must(t, err)
	for _, test := range []struct{ shell, line, part, want string }{
		{"zsh", "hartgate s", "", "words\nset\tChange.\n"},
		{"zsh", "TOKEN=x hartgate set --yes a", "", "words\nAT-1\t\nA $(id)\t\\x1b\n"},
		{"bash", "hartgate audit ", "", "words\nAT-1\nA\\ \\$\\(id\\)\nlist\nverify\n"},
		{"bash", `hartgate set A\ `, `A\ `, "words\nA\\ \\$\\(id\\)\n"},
		{"bash", `hartgate set "A `, "A ", "words\nA \\$(id)\n"},
		{"bash", "hartgate set --r", "--r", "words\n--role\n"},
		{"bash", "hartgate set --role w", "w", "words\nwriter\n"},
		{"bash", "hartgate set --role=w", "w", "words\nwriter\n"},
		{"fish", "hartgate set --role=w", "", "words\n--role=writer\t\n"},
		{"bash", "hartgate set -o ", "", "files\n"},
		{"bash", "hartgate --server gw:1 set 'A B' --role reader x=1 ", "", "stems\ngw:1/A\\ B/x=1=\n"},
		{"bash", "hartg", "hartg", "words\n"},
	} {
		Equal(t, test.line, Complete(parser.Model.Node, test.line, source).Format(test.shell, test.line, test.part), test.want)
	}
}
