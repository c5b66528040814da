package client

import (
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestAWatchResumesWithNoGapAndNoDuplicate(t *testing.T) {
	result := func(cursor, message string) string {
		return `{"result": {"cursor": "` + cursor + `", ` + message + "}}\n"
	}
	snapshot := func(id string) string { return result("0.s", `"snapshot": {"id": "`+id+`"}`) }
	marker := func(cursor string) string { return result(cursor, `"marker": {}`) }
	reading := func(cursor string) string { return result(cursor, `"reading": {}`) }
	sending := func(text string, then http.HandlerFunc) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.WriteString(w, text)
			_ = http.NewResponseController(w).Flush()
			then(w, r)
		}
	}
	connections := []http.HandlerFunc{
		sending(snapshot("a"), hangUp),
		sending(snapshot("a")+snapshot("b")+marker("0")+reading("1")+strings.TrimSuffix(reading("2"), "\n"), hangUp),
		answer(502, ""),
		sending(marker("1")+reading("2")+result("7", `"heartbeat": "2026-12-24T00:00:00Z"`), staySilent),
		answer(200, marker("7")+result("8", `"laterKind": {}`)+`{"error": {"code": 14, "message": "stopping"}}`+"\n"),
		answer(410, `{"code": 11, "message": "expired"}`),
	}
	var cursors []string
	against(t, func(w http.ResponseWriter, r *http.Request) {
		cursors = append(cursors, r.FormValue("cursor"))
		connections[len(cursors)-1](w, r)
	}, func(t *testing.T, c *Client) {
		var taken []string
		err := c.Watch(t.Context(), &Watcher{Take: func(m *pb.StreamReadingsResponse, _ json.RawMessage) error {
			taken = append(taken, m.GetCursor()+m.GetSnapshot().GetId())
			time.Sleep(2 * streamSilence) // a slow reader is no silent connection
			return nil
		}})
		Equal(t, "the end", CodeOf(err), codes.OutOfRange)
		Equal(t, "the messages", strings.Join(taken, " "), "0.sa 0.sb 0 1 2 8")
		Equal(t, "the cursors of the connections", strings.Join(cursors, " "), " 0.s 1 1 7 8")
	})
}
