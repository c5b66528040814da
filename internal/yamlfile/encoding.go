package yamlfile

import (
	"bytes"
	"regexp"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

// toUTF8 reads UTF-16 with or without a byte-order mark, UTF-8 and Windows-1252.
// If the text is in some other code page, foreignLine is the first line that shows it.
func toUTF8(raw []byte) (text []byte, foreignLine int) {
	from := unicode.UTF8BOM
	switch {
	case len(raw) < 2:
	case raw[0] == 0xFF && raw[1] == 0xFE, raw[0] != 0 && raw[1] == 0:
		from = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case raw[0] == 0xFE && raw[1] == 0xFF, raw[0] == 0:
		from = unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	case !utf8.Valid(raw):
		raw, foreignLine = fromWindows1252(raw)
		if foreignLine > 0 {
			return nil, foreignLine
		}
	}
	text, err := from.NewDecoder().Bytes(raw)
	if err != nil {
		return raw, 0
	}
	// Old DOS editors end a file with Ctrl-Z.
	return bytes.TrimRight(text, "\x1a"), 0
}

// No Western word has four accented letters in a row, whereas most words in other code pages look so.
var foreignWord = regexp.MustCompile(`^[^#]*[^\x00-\x7F]{4}`)

// fromWindows1252 keeps the parts that are plainly UTF-8, as in a file that two editors have worked on.
func fromWindows1252(raw []byte) (text []byte, foreignLine int) {
	for n, line := range bytes.SplitAfter(raw, []byte("\n")) {
		start := len(text)
		for len(line) > 0 {
			r, size := utf8.DecodeRune(line)
			// These begin UTF-8's Western letters and signs. Other valid pairs, such as ß“, are chance.
			if lead := line[0]; size == 1 || lead != 0xC2 && lead != 0xC3 && lead != 0xE2 && lead != 0xEF {
				r, size = charmap.Windows1252.DecodeByte(lead), 1
			}
			text, line = utf8.AppendRune(text, r), line[size:]
		}
		if foreignWord.Match(text[start:]) {
			return nil, n + 1
		}
	}
	return text, 0
}
