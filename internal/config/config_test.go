package config_test

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/hartgate/hartgate/internal/config"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/link"
	"github.com/hartgate/hartgate/internal/loop"
	. "github.com/hartgate/hartgate/internal/testkit"
)

const clean = `name: Werk Süd
data_dir: /var/lib/hartgate
loops:
  - name: line1
    port: /dev/ttyUSB0
    addresses: 1-3,9
    master: secondary
    rts: {lead: 10ms}
    interval: 5m
    variables: {pv: fast, qv: off}
    devices:
      - {address: 9, interval: 2s}
`

func load(t *testing.T, text string) (config.Config, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "gw.yaml")
	Must(t, os.WriteFile(path, []byte(text), 0o600))
	return config.Load(path)
}

func TestACleanFile(t *testing.T) {
	c, err := load(t, clean)
	Must(t, err)
	want := loop.Config{
		Name: "line1", Endpoint: link.Endpoint{Address: "/dev/ttyUSB0"}, Addresses: []hart.PollAddress{1, 2, 3, 9}, Preambles: 5, Retries: 3, Profiles: c.Profiles,
		Link:    link.Settings{Master: hart.Secondary, Baud: 1200, Keying: link.Keying{On: true, Lead: 10 * time.Millisecond, Tail: 5 * time.Millisecond}},
		Rates:   loop.Rates{Interval: loop.Interval(5 * time.Minute), Variables: map[string]loop.Interval{"pv": loop.Fast, "qv": loop.Off}},
		Devices: []loop.DeviceRates{{Address: new(hart.PollAddress(9)), Rates: loop.Rates{Interval: loop.Interval(2 * time.Second)}}},
	}
	if !reflect.DeepEqual(c.Loops[0], want) {
		t.Errorf("got %+v", c.Loops[0])
	}
	Equal(t, "name", c.Name, "Werk Süd")
	Equal(t, "listeners", c.Listen.HTTP+" "+c.Listen.GRPC, "127.0.0.1:8080 127.0.0.1:9090")
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	want, err := load(t, clean)
	Must(t, err)
	encode := func(e encoding.Encoding) string {
		text, err := e.NewEncoder().String(clean)
		Must(t, err)
		return text
	}
	swap := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	for name, text := range map[string]string{
		"byte-order mark":      encode(unicode.UTF8BOM),
		"UTF-16":               encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16, big-endian":   encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"UTF-16 without mark":  encode(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"Windows-1252":         encode(charmap.Windows1252),
		"UTF-8 and one stray":  clean + "# 25 \xB0C\n",
		"a comment in GBK":     encode(charmap.Windows1252) + "# \xB7\xB4\xD3\xA6\xC6\xF7\n",
		"decomposed letters":   swap("ü", "u\u0308"),
		"CRLF":                 swap("\n", "\r\n"),
		"document marks":       "---\n" + clean + "---\n",
		"addresses with space": swap("1-3,9", "9, 1 – 3"),
		"addresses as a list":  swap("1-3,9", "[1, 2-3, 09]"),
		"choices in capitals":  swap("secondary", "Secondary", "fast", "FAST", "off", "Off", "pv", "PV"),
		"units written out":    swap("5m\n", "5 min\n", "2s", "2 S"),
		"merged from an alias": swap("    master: secondary\n", "    <<: &shared {master: secondary, interval: 1s}\n"),
	} {
		if got, err := load(t, text); err != nil || got.Name != want.Name || !reflect.DeepEqual(got.Loops, want.Loops) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestMistakesNameLineCauseAndFix(t *testing.T) {
	for _, c := range []struct{ old, new, want string }{
		{"addresses", "adresses", `:6: "adresses" is not a key here; did you mean "addresses"?`},
		{"data_dir", "dataDir", `:2: "dataDir" is not a key here; did you mean "data_dir"?`},
		{"1-3,9", "1-64", ":6: addresses: 64 is past the last poll address; use 0 to 63"},
		{"1-3,9", "9-1", ":6: addresses: the range 9-1 runs backwards; did you mean 1-9?"},
		{"1-3,9", "[]", ":6: addresses: the list is empty"},
		{"1-3,9", "1-3", ":12: address: 9 is not among the loop's addresses"},
		{"5m", "5", ":9: interval: 5 has no unit; write 5ms, 5s"},
		{"5m", "5ms", ":9: interval: 5ms is not between 250ms and 1d"},
		{"secondary", "secundary", `:7: master: "secundary" is not a choice; did you mean "secondary"?`},
		{"qv:", "qw:", `:10: no device has a variable "qw"; did you mean`},
		{"address: 9,", "", ":12: devices: name the device by exactly one of"},
		{"/dev/ttyUSB0", "tcp://moxa:4001", ":8: rts: only a local serial port"},
		{"    port: /dev/ttyUSB0\n", "", `:4: loops: "port" is missing`},
		{"    master", "\tmaster", ":7: this line is indented with a tab"},
		{"    interval: 5m", "    master: primary", `:9: "master" is given twice; the first is on line 7`},
		{"loops:\n", "loops:\n  - {name: other, port: /dev/ttyUSB0}\n", ":6: port: /dev/ttyUSB0 is also the port on line 4"},
		{"loops:\n", "loops:\n  - {name: line1, port: COM3}\n", `:5: name: the loop on line 4 is also called "line1"`},
		{"loops:\n", "listen: {http: 8080}\nloops:\n", `:3: http: "8080" is not a host and port`},
		{"loops:\n", "postgres: {url: {env: HARTGATE_UNSET}}\nloops:\n", ":3: env: the environment variable HARTGATE_UNSET is not set"},
		{"loops:\n", "---\nloops:\n", ":4: a second document starts here"},
		{"line1", "\xB7\xB4\xD3\xA6\xC6\xF7", ":4: this text is not in UTF-8, UTF-16 or Windows-1252"},
		{"data_dir: ", "data_dir:\u00a0", ":2: a no-break space follows the colon"},
		{"loops:\n", "postgres: {deadbands: [{variable: pv, band: 1, loop: line}]}\nloops:\n", `:3: loop: no loop is called "line"; did you mean "line1"?`},
		{clean, "", ": there are no loops"},
		{clean, "loops: &a [{<<: *a}]", ": its aliases nest too deeply"},
	} {
		_, err := load(t, strings.Replace(clean, c.old, c.new, 1))
		Fails(t, err, "gw.yaml"+c.want)
	}
}

func TestTheManualsExamplesAreValid(t *testing.T) {
	page, err := os.ReadFile("../../docs/configuration.md")
	Must(t, err)
	examples := strings.Split(string(page), "```yaml\n")[1:]
	Equal(t, "examples", len(examples), 2)
	for _, rest := range examples {
		example, _, _ := strings.Cut(rest, "```")
		_, err := load(t, example)
		Must(t, err)
	}
}

func TestSecrets(t *testing.T) {
	const url = "postgres://hart:hunter2@db/hart"
	file := filepath.Join(t.TempDir(), "url")
	Must(t, os.WriteFile(file, []byte(url+"\n"), 0o600))
	t.Setenv("HARTGATE_TEST_URL", url)
	for _, source := range []string{url, "{env: HARTGATE_TEST_URL}", "{file: '" + file + "'}"} {
		c, err := load(t, clean+"postgres:\n  url: "+source)
		Must(t, err)
		Equal(t, source, string(c.Postgres.URL), url)
		Equal(t, "printed", strings.Contains(fmt.Sprintf("%v %+v %#v", c, c, c), "hunter2"), false)
	}
}
