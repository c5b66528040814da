package yamlfile

import (
	"bytes"
	"errors"
	"regexp"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/hartgate/hartgate/internal/lib/textfile"
)

// toUTF8 reads UTF-16 with or without a byte-order mark, UTF-8 and Windows-1252.
// If the text is in some other code page, foreignLine is the first line that shows it.
func toUTF8(raw []byte) (text []byte, foreignLine int) {
	text, err := textfile.Decode(raw)
	if errors.Is(err, textfile.ErrCodePage) {
		raw, foreignLine = fromWindows1252(raw)
		text, err = textfile.Decode(raw)
	}
	if err != nil {
		return raw, 0 // the parser says where it is damaged
	}
	return text, foreignLine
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
