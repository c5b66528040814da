package yamlfile_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/lib/yamlfile"
)

// read hands a text to a reader as the file f.yaml. It returns what the reader makes of it, and the mistakes, a line each.
func read(text string, reader func(yamlfile.Node) any) (result, mistakes string) {
	var problems yamlfile.Problems
	result = fmt.Sprint(reader(problems.Parse("f.yaml", []byte(text))))
	err := problems.Err()
	if err != nil {
		mistakes = err.Error()
	}
	return result, mistakes
}

func unit(n yamlfile.Node) any { return n.Get("unit").Text() }

func TestAFileReadsAlikeInEveryEncodingThatEditorsSave(t *testing.T) {
	for _, c := range []struct{ name, raw, want string }{
		{"UTF-8", "unit: \xC2\xB0C\n", "°C"},
		{"UTF-8 with a mark and CRLF", "\xEF\xBB\xBFunit: \xC2\xB0C\r\n", "°C"},
		{"UTF-16, little-endian with a mark", string(Hex("fffe 7500 6e00 6900 7400 3a00 2000 b000 4300")), "°C"},
		{"UTF-16, big-endian without a mark", string(Hex("0075 006e 0069 0074 003a 0020 00b0 0043")), "°C"},
		{"Windows-1252", "unit: \xB0C \x80\n", "°C €"},
		{"Windows-1252 that happens to be valid UTF-8 in part", "unit: \x84Ma\xDF\x93\n", "„Maß“"},
		{"UTF-8 with a line added in Windows-1252", "unit: \xC2\xB5S\n# Gr\xF6\xDFe\n", "µS"},
		{"another code page in a comment alone", "unit: bar # \xE4\xE0\xE2\xEB\xE5\xED\xE8\xE5\n", "bar"},
		{"empty documents around the text", "---\n---\nunit: bar\n---\n", "bar"},
		{"an empty file", "", ""},
	} {
		got, mistakes := read(c.raw, unit)
		Equal(t, c.name, got, c.want)
		Equal(t, "what is wrong with "+c.name, mistakes, "")
	}
}

func TestAFileThatCannotBeParsedIsRefusedWithItsLineAndTheRemedy(t *testing.T) {
	for _, c := range []struct{ name, raw, place, remedy string }{
		{"Windows-1251", "name: a\nunit: \xE3\xF0\xE0\xE4\xF3\xF1\n", "f.yaml:2: ", "save the file as UTF-8"},
		{"a tab", "loop:\n  name: a\n\tport: b\n", "f.yaml:3: ", "indented with a tab"},
		{"a no-break space", "name: a\nunit:\u00a0bar\nport: b\n", "f.yaml:2: ", "a no-break space follows the colon"},
		{"a Windows path", "name: a\ndir: \"C:\\Users\"\n", "f.yaml:2: ", "in single quotes"},
		{"a second colon", "name: a\nunit: b: c\n", "f.yaml:2: ", "this is not valid YAML"},
		{"a mistake on the first line", "unit: b: c\n", "f.yaml:1: ", "this is not valid YAML"},
		{"two documents", "name: a\n---\nname: b\n", "f.yaml:3: ", "remove the --- above it"},
	} {
		t.Run(c.name, func(t *testing.T) {
			_, mistakes := read(c.raw, unit)
			Contains(t, mistakes, c.place, c.remedy)
		})
	}
}

func TestMistakesComeOnceEachInOrderOfFileAndLine(t *testing.T) {
	var problems yamlfile.Problems
	Must(t, problems.Err())
	for _, p := range []yamlfile.Problem{
		{File: "b.yaml", Line: 1, Text: "fourth"},
		{File: "a.yaml", Line: 10, Text: "third"},
		{File: "a.yaml", Line: 9, Text: "second"},
		{File: "a.yaml", Line: 10, Text: "third"},
		{File: "a.yaml", Text: "first"},
	} {
		problems.Add(p)
	}
	Equal(t, "the report", problems.Err().Error(), "a.yaml: first\na.yaml:9: second\na.yaml:10: third\nb.yaml:1: fourth")
}

func TestOnlyTheFirstFiftyMistakesAreListed(t *testing.T) {
	var problems yamlfile.Problems
	for line := 1; line <= 53; line++ {
		problems.Add(yamlfile.Problem{File: "a.yaml", Line: line, Text: "wrong"})
	}
	Fails(t, problems.Err(), "a.yaml:50: wrong\nand 3 more")
}

func TestAFileMayHaveFourMebibytes(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f.yaml")
	largest := strings.Repeat("#", 4*1024*1024)
	Must(t, os.WriteFile(path, []byte(largest), 0o600))
	raw, err := yamlfile.ReadFile(path)
	Must(t, err)
	Equal(t, "the bytes read", len(raw), len(largest))

	Must(t, os.WriteFile(path, []byte(largest+"#"), 0o600))
	_, err = yamlfile.ReadFile(path)
	Fails(t, err, path, "larger than 4 MiB")
}
