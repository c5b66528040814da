package textfile

import (
	"testing"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestTextComesOutAsPlainUTF8(t *testing.T) {
	for _, c := range []struct{ rule, raw, want string }{
		{"UTF-8", "7B C2B0 7D", "{°}"},
		{"UTF-8 with a mark", "EFBBBF 7B C2B0 7D", "{°}"},
		{"UTF-16LE with a mark", "FFFE 7B00 B000 7D00", "{°}"},
		{"UTF-16LE without", "7B00 B000 7D00", "{°}"},
		{"UTF-16BE with a mark", "FEFF 007B 00B0 007D", "{°}"},
		{"UTF-16BE without", "007B 00B0 007D", "{°}"},
		{"a surrogate pair", "FFFE 3DD8 27DD", "🔧"},
		{"Ctrl-Z at the end", "7B 7D 1A", "{}"},
		{"a mark alone", "FFFE", ""},
		{"nothing", "", ""},
		{"UTF-8 that a console has taken for code page 437", "FFFE 2C25 9125 4300 6C25 1023", "°CΩ"},
		{"UTF-8 that a console has taken for code page 850", "FFFE 2C25 9125 4300 6C25 AE00", "°CΩ"},
		{"UTF-8 that a web request has taken for Latin-1", "FFFE C200 B000 4300 E200 8000 B000", "°C‰"},
		{"UTF-8 that Get-Content has taken for code page 1252", "FFFE C200 B000 4300 E200 AC20 B000", "°C‰"},
		{"a word with such a letter", "FFFE 4E00 C300 4F00", "NÃO"},
		{"a box that is meant as one", "FFFE 0025 2C25 0025", "─┬─"},
	} {
		got, err := Decode(Hex(c.raw))
		Must(t, err)
		Equal(t, c.rule, string(got), c.want)
	}
}

func TestWhatCannotBeReadForCertainIsRefused(t *testing.T) {
	for raw, cause := range map[string]string{
		"7B B0 7D": "neither UTF-8 nor UTF-16", "FFFE 7B00 7D": "cut short", "FFFE 3DD8": "cut short", "FFFE 27DD 7B00": "damaged", "FFFE0000 7B000000": "UTF-32",
	} {
		_, err := Decode(Hex(raw))
		Fails(t, err, cause, "UTF-8")
	}
}
