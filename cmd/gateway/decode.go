package main

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/hart/explain"
)

type decodeCommand struct {
	JSON bool     `name:"json" help:"Print one JSON object."`
	Hex  []string `arg:"" help:"The frame in hexadecimal, with or without preambles, spaces and stray bytes."`
}

// hexDressing is what logs and debuggers put around hexadecimal bytes.
var hexDressing = regexp.MustCompile(`(?i)0x|\\x|[\s,:;-]`)

func (d decodeCommand) Run(c console) error {
	digits := hexDressing.ReplaceAllString(strings.Join(d.Hex, ""), "")
	if i := strings.IndexFunc(digits, func(r rune) bool { return !strings.ContainsRune("0123456789abcdefABCDEF", r) }); i >= 0 {
		return fmt.Errorf("%q is not a hexadecimal digit", []rune(digits[i:])[0])
	}
	raw, err := hex.DecodeString(digits)
	if err != nil {
		return fmt.Errorf("there are %d hexadecimal digits, and each byte takes two", len(digits))
	}
	frame, err := hart.FindFrame(raw)
	if err != nil {
		return err
	}
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(explain.Describe(frame)); err != nil {
		return err
	}
	if d.JSON {
		c.printf("%s", &text)
		return nil
	}
	return printOutline(c, text.Bytes())
}

// printOutline prints JSON as an indented outline, keeping the order of its keys.
func printOutline(c console, text []byte) error {
	var document yaml.Node
	// JSON leaves these control characters as they are, and YAML takes them only escaped.
	text = regexp.MustCompile(`[\x{7f}-\x{9f}]`).ReplaceAllFunc(text, func(r []byte) []byte { return fmt.Appendf(nil, `\u%04x`, bytes.Runes(r)[0]) })
	if err := yaml.Unmarshal(text, &document); err != nil {
		return err
	}
	var unstyle func(*yaml.Node)
	unstyle = func(n *yaml.Node) {
		n.Style = 0
		for _, child := range n.Content {
			unstyle(child)
		}
	}
	unstyle(&document)
	encoder := yaml.NewEncoder(c.out)
	encoder.SetIndent(2)
	return encoder.Encode(&document)
}
