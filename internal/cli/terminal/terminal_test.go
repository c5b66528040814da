package terminal

import (
	"encoding/json"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestATableLinesUpByWidthAndSteersNothing(t *testing.T) {
	table := NewTable("TAG", "UNUSED", "TEXT")
	table.Add("温度計", "", "\x1b[2J\u009b\r\n")
	table.Add("Su\u0308d", "", "a\u202eb\t°C")
	Equal(t, "the table", table.String(), `TAG     TEXT
温度計  \x1b[2J\u009b\r\n
`+"Su\u0308d"+`     a\u202eb\t°C
`)
}

func TestPrintableJSONMeansTheSame(t *testing.T) {
	safe := PrintableJSON([]byte("\n\"\u009b\x7f°\""))
	Equal(t, "the JSON", string(safe), "\n"+`"\u009b\u007f°"`)
	var text string
	Must(t, json.Unmarshal(safe, &text))
	Equal(t, "its meaning", text, "\u009b\x7f°")
}

func TestProgress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log, screen strings.Builder
		onPipe, onTerminal := NewNotes(&log), &Notes{out: &screen, isTerminal: true}
		for done := range uint32(25) {
			onPipe.Progress("Reading", done, 25)
			time.Sleep(time.Second)
		}
		Equal(t, "the log", log.String(), "Reading: 0 of 25 (0 %)\nReading: 10 of 25 (40 %)\nReading: 20 of 25 (80 %)\n")
		onTerminal.Status("one")
		onTerminal.Status("2")
		onTerminal.Line("done")
		Equal(t, "the screen", screen.String(), "one\r   \r2\r \rdone\n")
	})
}

func TestOnlyYesIsYes(t *testing.T) {
	for typed, want := range map[string]bool{"y\n": true, "YES\r\n": true, "\n": false, "n\n": false, "yesterday\n": false, "": false, "y": false} {
		Equal(t, typed, NewNotes(new(strings.Builder)).Confirm(t.Context(), strings.NewReader(typed), "Write?"), want)
	}
}
