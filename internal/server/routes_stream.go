package server

import (
	"cmp"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"github.com/grpc-ecosystem/grpc-gateway/v2/utilities"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
)

// grpc-gateway has neither server-sent events nor plain CSV, so the two streams have handlers of their own.

var noPathFields = utilities.NewDoubleArray(nil)

func readQuery(w http.ResponseWriter, r *http.Request, into proto.Message) bool {
	err := runtime.PopulateQueryParameters(into, r.URL.Query(), noPathFields)
	if err != nil {
		writeError(w, invalid("%v", err))
	}
	return err == nil
}

func (c *localConn) serveReadings(w http.ResponseWriter, r *http.Request) {
	request := new(pb.StreamReadingsRequest)
	if !readQuery(w, r, request) {
		return
	}
	// A browser that reconnects repeats the URL, so the header is the newer of the two.
	request.Cursor = cmp.Or(r.Header.Get("Last-Event-ID"), request.GetCursor())
	contentType, messageLine, errorLine := "application/x-ndjson", `%.0s{"result":%s}`+"\n", `{"error":%s}`+"\n"
	if strings.Contains(r.Header.Get("Accept"), "text/event-stream") {
		contentType, messageLine, errorLine = "text/event-stream", "id: %s\ndata: %s\n\n", "event: error\ndata: %s\n\n"
	}
	started := false
	err := c.stream(r.Context(), pb.StreamService_StreamReadings_FullMethodName, request, func(m any) error {
		if !started {
			started = true
			w.Header().Set("Content-Type", contentType)
			w.Header().Set("X-Accel-Buffering", "no") // for nginx
		}
		message, _ := m.(*pb.StreamReadingsResponse)
		text, err := c.rendered.marshal(message)
		if err == nil {
			_, err = fmt.Fprintf(w, messageLine, message.GetCursor(), text)
		}
		return cmp.Or(err, http.NewResponseController(w).Flush())
	})
	if !started {
		writeError(w, err)
	} else if text, marshalErr := jsonFormat.Marshal(status.Convert(err).Proto()); marshalErr == nil {
		_, _ = fmt.Fprintf(w, errorLine, text)
	}
}

func (c *localConn) serveExport(w http.ResponseWriter, r *http.Request) {
	request := new(pb.ExportHistoryRequest)
	if !readQuery(w, r, request) {
		return
	}
	started := false
	err := c.stream(r.Context(), pb.HistoryService_ExportHistory_FullMethodName, request, func(m any) error {
		part, _ := m.(*pb.ExportHistoryResponse)
		if !started {
			started = true
			w.Header().Set("Content-Type", "text/csv; charset=utf-8")
			w.Header().Set("Content-Disposition", `attachment; filename="history.csv"`)
			w.Header().Set("Hartgate-Partial", strconv.FormatBool(part.GetPartial()))
		}
		_, err := w.Write(part.GetCsv())
		return err
	})
	switch {
	case err != nil && started:
		panic(http.ErrAbortHandler) // a cut file must not look whole
	case err != nil:
		writeError(w, err)
	}
}
