// Package textfile turns text as editors and shells save it into plain UTF-8, and keeps text in CSV as text.
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// ErrCodePage is for text in one of the old code pages, which its bytes do not tell apart.
var ErrCodePage = errors.New("the text is neither UTF-8 nor UTF-16; save it as UTF-8")

var (
	errUTF32   = errors.New("the text is UTF-32; save it as UTF-8")
	errDamaged = errors.New("the text begins as UTF-16, and is damaged or cut short; save it again, as UTF-8")
)

const mark = "\uFEFF"

// Decode returns a text as UTF-8 without a byte-order mark. It reads UTF-8, and UTF-16 in either byte order.
// Without a mark, UTF-16 must begin with an ASCII character, as JSON and YAML do. The result may share memory with raw.
func Decode(raw []byte) ([]byte, error) {
	text, err := toUTF8(raw)
	if err != nil {
		return nil, err
	}
	isPlain := bytes.Equal(text, raw) && !bytes.HasPrefix(text, []byte(mark))
	text = bytes.TrimLeft(text, mark)
	if !isPlain {
		text = undoCodePage(text)
	}
	// Old DOS editors end a file with Ctrl-Z.
	return bytes.TrimRight(text, "\x1a"), nil
}

func toUTF8(raw []byte) ([]byte, error) {
	switch {
	case bytes.HasPrefix(raw, []byte("\xFF\xFE\x00\x00")), bytes.HasPrefix(raw, []byte("\x00\x00\xFE\xFF")):
		return nil, errUTF32
	case len(raw) < 2:
	case raw[0] == 0xFF && raw[1] == 0xFE, raw[0] != 0 && raw[1] == 0:
		return fromUTF16(raw, binary.LittleEndian)
	case raw[0] == 0xFE && raw[1] == 0xFF, raw[0] == 0:
		return fromUTF16(raw, binary.BigEndian)
	}
	if !utf8.Valid(raw) {
		return nil, ErrCodePage
	}
	return raw, nil
}

// fromUTF16 refuses what is damaged, where the usual decoders put in a replacement character.
func fromUTF16(raw []byte, order binary.ByteOrder) ([]byte, error) {
	if len(raw)%2 != 0 {
		return nil, errDamaged
	}
	text := make([]byte, 0, len(raw)/2)
	for ; len(raw) > 0; raw = raw[2:] {
		r := rune(order.Uint16(raw))
		if utf16.IsSurrogate(r) {
			raw = raw[2:]
			if len(raw) == 0 {
				return nil, errDamaged
			}
			r = utf16.DecodeRune(r, rune(order.Uint16(raw)))
			if r == utf8.RuneError {
				return nil, errDamaged
			}
		}
		text = utf8.AppendRune(text, r)
	}
	return text, nil
}

// undoCodePage repairs what Windows PowerShell saves of UTF-8. It takes a program's output for the console's code page, so that
// °C is saved as ┬░C, and a web answer or a file for a western one, which gives Â°C. A text is changed only if it has such
// characters, and all of it is UTF-8 again when it is put back into that code page, which no text in words is by chance.
func undoCodePage(text []byte) []byte {
	if !bytes.ContainsAny(text, "┬├╬ÂÃÎ") {
		return text
	}
	for _, page := range []*charmap.Charmap{charmap.CodePage437, charmap.CodePage850, charmap.ISO8859_1, charmap.Windows1252} {
		original, err := page.NewEncoder().Bytes(text)
		if err == nil && utf8.Valid(original) {
			return original
		}
	}
	return text
}
