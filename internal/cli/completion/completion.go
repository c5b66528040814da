// Package completion completes a command line for bash, zsh, fish and PowerShell. Their scripts only hand the line
// over, so commands and flags come from the program's own grammar, and all shells behave alike.
package completion

import (
	"cmp"
	"path/filepath"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

// Candidate is a word that may stand at the cursor.
type Candidate struct{ Word, Meaning string }

// Line is what has been typed before the word at the cursor.
type Line struct {
	Word  string            // the value at the cursor, so far
	Args  []string          // the command's arguments
	Flags map[string]string // the flags' values, by name
}

// Source gives the candidates for a value whose field has the tag complete:"kind". They need not match the word.
type Source func(kind string, line Line) []Candidate

// Result is what a shell is to offer.
type Result struct {
	Word       string // that the candidates replace
	Candidates []Candidate
	IsFile     bool // the shell is to offer files instead
}

// Complete takes a command line up to the cursor.
func Complete(app *kong.Node, text string, source Source) Result {
	words := split(text)
	// Variables may be set ahead of the program's name.
	start := slices.IndexFunc(words, func(word string) bool { return !strings.Contains(filepath.Base(word), "=") })
	if start < 0 || start == len(words)-1 {
		return Result{}
	}
	word := words[len(words)-1]
	p := position{node: app, line: Line{Flags: map[string]string{}}}
	for _, earlier := range words[start+1 : len(words)-1] {
		p.advance(earlier)
	}
	result := p.complete(word, source)
	result.Word = word
	result.Candidates = slices.DeleteFunc(result.Candidates, func(c Candidate) bool {
		return !strings.HasPrefix(strings.ToLower(c.Word), strings.ToLower(word))
	})
	return result
}

// position is a place in the grammar.
type position struct {
	node       *kong.Node
	line       Line
	awaiting   *kong.Flag // whose value comes next
	flagsEnded bool
}

func (p *position) advance(word string) {
	child := slices.IndexFunc(p.node.Children, func(n *kong.Node) bool { return n.Name == word })
	switch {
	case p.awaiting != nil:
		p.line.Flags[p.awaiting.Name] = word
		p.awaiting = nil
	case word == "--" && !p.flagsEnded:
		p.flagsEnded = true
	case len(word) > 1 && word[0] == '-' && !p.flagsEnded:
		name, value, hasValue := strings.Cut(word, "=")
		flag := p.flag(name)
		if flag != nil && hasValue {
			p.line.Flags[flag.Name] = value
		} else if flag != nil && !flag.IsBool() {
			p.awaiting = flag
		}
	case child >= 0:
		p.node = p.node.Children[child]
	default:
		p.node = p.command()
		p.line.Args = append(p.line.Args, word)
	}
}

// command is the one that would run if no further command were named.
func (p *position) command() *kong.Node { return cmp.Or(p.node.DefaultCmd, p.node) }

// flag finds a flag as it is written, or nil. One that stands ahead of its command is looked for in all.
func (p *position) flag(written string) *kong.Flag {
	flags := slices.Concat(p.command().AllFlags(false)...)
	for _, child := range p.node.Children {
		flags = append(flags, child.Flags...)
	}
	for _, f := range flags {
		name, isLong := strings.CutPrefix(written, "--")
		if isLong && (name == f.Name || slices.Contains(f.Aliases, name)) || written == "-"+string(f.Short) {
			return f
		}
	}
	return nil
}

func (p *position) complete(word string, source Source) Result {
	name, value, hasValue := strings.Cut(word, "=")
	isFlag := strings.HasPrefix(word, "-") && !p.flagsEnded
	switch {
	case p.awaiting != nil:
		return p.values(p.awaiting.Value, word, source)
	case isFlag && hasValue && p.flag(name) != nil:
		result := p.values(p.flag(name).Value, value, source)
		for i := range result.Candidates {
			result.Candidates[i].Word = name + "=" + result.Candidates[i].Word
		}
		return result
	case isFlag:
		return p.flags()
	}
	var result Result
	arguments := p.command().Positional
	last := len(arguments) - 1
	switch {
	case len(p.line.Args) <= last:
		result = p.values(arguments[len(p.line.Args)], word, source)
	case last >= 0 && arguments[last].IsSlice():
		result = p.values(arguments[last], word, source)
	case len(p.node.Children) == 0:
		result = p.flags()
	}
	for _, child := range p.node.Children {
		if !child.Hidden {
			result.Candidates = append(result.Candidates, Candidate{child.Name, child.Help})
		}
	}
	return result
}

func (p *position) flags() (result Result) {
	for _, f := range slices.Concat(p.command().AllFlags(true)...) {
		result.Candidates = append(result.Candidates, Candidate{"--" + f.Name, f.Help})
	}
	return result
}

func (p *position) values(of *kong.Value, word string, source Source) (result Result) {
	kind := of.Tag.Get("complete")
	switch {
	case kind == "file", slices.Contains([]string{"FILE", "DIR", "PATH"}, of.Tag.PlaceHolder):
		result.IsFile = true
	case kind != "":
		p.line.Word = word
		result.Candidates = source(kind, p.line)
	case of.Enum != "":
		for _, choice := range of.EnumSlice() {
			result.Candidates = append(result.Candidates, Candidate{Word: choice})
		}
	}
	return result
}

// split cuts a line into words as a shell does, and expands nothing. The last word may be empty, or have an open quote.
func split(text string) []string {
	var s splitter
	for _, c := range text {
		s.take(c)
	}
	return append(s.words, s.word.String())
}

type splitter struct {
	words     []string
	word      strings.Builder
	isInWord  bool
	isEscaped bool
	quote     rune // that is open
}

func (s *splitter) take(c rune) {
	isSpace := c == ' ' || c == '\t' || c == '\n'
	switch {
	case s.isEscaped && c == '\n':
		s.isEscaped = false
		s.isInWord = s.word.Len() > 0
		return
	case s.isEscaped:
		s.isEscaped = false
		s.word.WriteRune(c)
	case c == '\\' && s.quote != '\'' && filepath.Separator != '\\':
		s.isEscaped = true
	case c == s.quote:
		s.quote = 0
	case s.quote == 0 && (c == '"' || c == '\''):
		s.quote = c
	case s.quote == 0 && isSpace:
		if s.isInWord {
			s.words = append(s.words, s.word.String())
		}
		s.word.Reset()
		s.isInWord = false
		return
	default:
		s.word.WriteRune(c)
	}
	s.isInWord = true
}
