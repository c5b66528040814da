//go:build unix

package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/match"
	"github.com/hartgate/hartgate/internal/serve/console"
)

// The devices of a pastPlant. The kiln's has replaced the retired one.
const (
	retiredID, kilnID, dryerID = "00000000a0", "00000000a1", "00000000b2"
	retiredLongTag             = "kiln-inlet"
	// dryerTag is a formula to a spreadsheet, and an element to a browser.
	dryerTag = `=1,"<img src=x>`
)

// inMarch is a time in UTC. Berlin's clocks go forward on the 29th, and the plant's own clock starts on the 30th at 10:00.
func inMarch(day, hour, minute int) time.Time {
	return time.Date(2026, time.March, day, hour, minute, 0, 0, time.UTC)
}

// pastPlant serves the console with a past made to order, and notes what is asked about it.
type pastPlant struct {
	started time.Time
	devices []*pb.Device
	events  []*pb.Event
	asked   syncBuffer
	// release lets the answers about the variable "slow" go.
	release chan struct{}
}

func servePastPlant(t *testing.T) (p *pastPlant, address string) {
	t.Helper()
	p = &pastPlant{started: time.Now(), devices: pastDevices(), events: pastEvents(), release: make(chan struct{})}
	mux := http.NewServeMux()
	mux.Handle("/", console.Handler())
	stubAnswer(mux, "/v1/status", func(*http.Request) proto.Message {
		return &pb.GetStatusResponse{Name: "works", Time: timestamppb.New(p.now()), Caller: new(pb.Caller), SimulatedHistoryEndTime: timestamppb.New(inMarch(29, 4, 0))}
	})
	stubAnswer(mux, "/v1/loops", func(*http.Request) proto.Message {
		return &pb.ListLoopsResponse{Loops: []*pb.Loop{{Name: "kiln"}, {Name: "dryer"}}}
	})
	stubAnswer(mux, "/v1/devices", func(r *http.Request) proto.Message {
		if r.FormValue("showRetired") == "true" {
			return &pb.ListDevicesResponse{Devices: p.devices}
		}
		return &pb.ListDevicesResponse{Devices: p.devices[:2]}
	})
	stubAnswer(mux, "/v1/devices/{id}", func(r *http.Request) proto.Message {
		return p.devices[slices.IndexFunc(p.devices, func(d *pb.Device) bool { return match.NamesOf(d).Has(r.PathValue("id")) })]
	})
	stubAnswer(mux, "/v1/devices/{id}/history/variables", func(*http.Request) proto.Message {
		return &pb.ListRecordedVariablesResponse{Variables: []string{"flow", "temperature"}}
	})
	stubAnswer(mux, "/v1/events", p.listEvents)
	mux.HandleFunc("/v1/audit", serveKilnAudit)
	mux.HandleFunc("/v1/devices/{id}/history", p.serveHistory)
	mux.HandleFunc("POST /v1/history:batchGet", p.serveBatch)
	mux.HandleFunc("/v1/history:export", serveFaultyExport)
	mux.HandleFunc("/v1/readings:stream", p.serveStream)
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return p, strings.TrimPrefix(server.URL, "http://")
}

func (p *pastPlant) now() time.Time { return inMarch(30, 10, 0).Add(time.Since(p.started)) }

func pastDevices() []*pb.Device {
	variables := []*pb.Variable{{Name: "temperature", Slot: "pv", Unit: "°C"}, {Name: "pressure", Slot: "sv", Unit: "bar"}}
	replaced := timestamppb.New(inMarch(29, 6, 0))
	wear := &pb.Diagnostic{Code: "wear", Text: "the sensor is worn", Category: pb.Health_HEALTH_MAINTENANCE_REQUIRED, Since: timestamppb.New(inMarch(29, 14, 30))}
	return []*pb.Device{
		{
			Id: kilnID, Tag: "TT-1", Loop: "kiln", Online: true, Variables: variables, Health: wear.GetCategory(), Diagnostics: []*pb.Diagnostic{wear},
			Predecessor: retiredID, Tenures: []*pb.Tenure{{DeviceId: kilnID, StartTime: replaced}, {DeviceId: retiredID, EndTime: replaced}},
		},
		{Id: dryerID, Tag: dryerTag, Loop: "dryer", Variables: variables, EarlierDiagnostics: []*pb.Diagnostic{wear}},
		{Id: retiredID, Tag: "TT-1", LongTag: retiredLongTag, Loop: "kiln", Retired: true, Successor: kilnID, Variables: variables},
	}
}

// pastEvents are newest first. On the 20th, the kiln's device restarts every minute, 1,200 times.
func pastEvents() []*pb.Event {
	events := []*pb.Event{
		{Time: timestamppb.New(inMarch(29, 20, 0)), Kind: pb.EventKind_EVENT_KIND_GATEWAY_STARTED, Gateway: "another"},
		{Time: timestamppb.New(inMarch(29, 18, 0)), Kind: pb.EventKind_EVENT_KIND_LOOP_FAULT_RAISED, Loop: "dryer", Text: "noise", Gateway: "works"},
		{Time: timestamppb.New(inMarch(29, 14, 31)), Kind: pb.EventKind_EVENT_KIND_DEVICE_RESTARTED, Loop: "kiln", DeviceId: kilnID, Text: "<img src=x>"},
		{
			Time: timestamppb.New(inMarch(29, 14, 30)), Kind: pb.EventKind_EVENT_KIND_DIAGNOSTIC_RAISED, Loop: "kiln", DeviceId: kilnID,
			Text: "the sensor is worn", Category: pb.Health_HEALTH_MAINTENANCE_REQUIRED,
		},
		{Time: timestamppb.New(inMarch(29, 5, 0)), Kind: pb.EventKind_EVENT_KIND_DEVICE_OFFLINE, Loop: "kiln", DeviceId: retiredID},
	}
	for minute := 1199; minute >= 0; minute-- {
		events = append(events, &pb.Event{Time: timestamppb.New(inMarch(20, 0, minute)), Kind: pb.EventKind_EVENT_KIND_DEVICE_RESTARTED, Loop: "kiln", DeviceId: kilnID})
	}
	return events
}

// timeInQuery is the zero time where the query has none.
func timeInQuery(r *http.Request, name string) time.Time {
	at, _ := time.Parse(time.RFC3339Nano, r.FormValue(name))
	return at
}

func isInQueriedSpan(r *http.Request, at *timestamppb.Timestamp) bool {
	return !at.AsTime().Before(timeInQuery(r, "startTime")) && at.AsTime().Before(timeInQuery(r, "endTime"))
}

func (p *pastPlant) listEvents(r *http.Request) proto.Message {
	kinds := r.URL.Query()["kinds"]
	found := slices.DeleteFunc(slices.Clone(p.events), func(e *pb.Event) bool {
		isOfPredecessor := r.FormValue("withPredecessors") == "true" && e.GetDeviceId() == retiredID
		isOfPlace := isOfPredecessor || e.GetDeviceId() == r.FormValue("deviceId") && (e.GetDeviceId() != "" || e.GetLoop() == r.FormValue("loop"))
		return !isOfPlace || !isInQueriedSpan(r, e.GetTime()) || len(kinds) > 0 && !slices.Contains(kinds, e.GetKind().String())
	})
	from, _ := strconv.Atoi(r.FormValue("pageToken"))
	size, _ := strconv.Atoi(r.FormValue("pageSize"))
	if from+size >= len(found) {
		return &pb.ListEventsResponse{Events: found[from:]}
	}
	return &pb.ListEventsResponse{Events: found[from : from+size], NextPageToken: strconv.Itoa(from + size)}
}

// serveKilnAudit has one record, and refuses to tell of the dryer's device.
func serveKilnAudit(w http.ResponseWriter, r *http.Request) {
	if r.FormValue("deviceId") == dryerID {
		http.Error(w, `{"code": 7, "message": "not your loop"}`, http.StatusForbidden)
		return
	}
	record := &pb.AuditRecord{
		Id: "record-1", Time: timestamppb.New(inMarch(29, 9, 15)), DeviceId: kilnID, Kind: pb.AuditKind_AUDIT_KIND_WRITE, Outcome: pb.Outcome_OUTCOME_APPLIED,
		Actor: "night-shift", Reason: "<script>1</script>",
		Changes: []*pb.Change{{Name: "damping", Before: structpb.NewNumberValue(1), After: structpb.NewNumberValue(4), Unit: "s"}},
	}
	page := new(pb.ListAuditRecordsResponse)
	if r.FormValue("deviceId") == kilnID && isInQueriedSpan(r, record.GetTime()) {
		page.Records = append(page.Records, record)
	}
	_, _ = fmt.Fprint(w, stubJSON(page))
}

func (p *pastPlant) serveHistory(w http.ResponseWriter, r *http.Request) {
	step, _ := time.ParseDuration(r.FormValue("step"))
	question := &pb.GetHistoryRequest{
		Id: r.PathValue("id"), Variable: r.FormValue("variable"), Step: durationpb.New(step),
		StartTime: timestamppb.New(timeInQuery(r, "startTime")), EndTime: timestamppb.New(timeInQuery(r, "endTime")),
	}
	switch question.GetVariable() {
	case "unknown":
		http.Error(w, `{"code": 5, "message": "nothing has been recorded of it"}`, http.StatusNotFound)
		return
	case "slow":
		_, _ = fmt.Fprintln(&p.asked, "slow")
		select {
		case <-p.release:
		case <-r.Context().Done():
		}
	}
	_, _ = fmt.Fprint(w, stubJSON(pastHistory(question)))
}

func (p *pastPlant) serveBatch(w http.ResponseWriter, r *http.Request) {
	answers := new(pb.BatchGetHistoryResponse)
	for _, question := range stubRequest(r, new(pb.BatchGetHistoryRequest)).GetRequests() {
		if question.GetVariable() == "unknown" {
			http.Error(w, `{"code": 5, "message": "requests[1]: nothing has been recorded of it"}`, http.StatusNotFound)
			return
		}
		answers.Responses = append(answers.Responses, pastHistory(question))
	}
	_, _ = fmt.Fprintln(&p.asked, "batch of", len(answers.GetResponses()))
	_, _ = fmt.Fprint(w, stubJSON(answers))
}

// pastHistory has a sample every 10 s, whose value is its second of the minute. A step's mean is its hour of the day in UTC.
// On the 29th the dryer's device has nothing from 10:00 to 12:00, and only bad samples in the hour after.
// The samples of that device have expired, so only its steps are known.
func pastHistory(question *pb.GetHistoryRequest) *pb.GetHistoryResponse {
	answer := &pb.GetHistoryResponse{DeviceId: question.GetId(), Variable: question.GetVariable()}
	unit := map[string]string{"temperature": "°C", "pressure": "bar"}[question.GetVariable()]
	start, end, step := question.GetStartTime().AsTime(), question.GetEndTime().AsTime(), question.GetStep().AsDuration()
	if step == 0 && question.GetId() == dryerID {
		answer.SummariesOnly = true
		return answer
	}
	if question.GetAtTime() != nil {
		start = question.GetAtTime().AsTime().Add(-250 * time.Millisecond)
		end = start.Add(time.Nanosecond)
	} else if question.GetEndTime() == nil {
		end = start.Add(time.Duration(question.GetPageSize()) * 10 * time.Second)
	}
	if step == 0 {
		for at := start.Truncate(10 * time.Second); at.Before(end); at = at.Add(10 * time.Second) {
			answer.Samples = append(answer.Samples, &pb.Sample{Time: timestamppb.New(at.Add(250 * time.Millisecond)), Value: new(float64(at.Second())), Unit: unit, Quality: pb.Quality_QUALITY_GOOD})
		}
		return answer
	}
	for at := start; at.Before(end); at = at.Add(step) {
		mean := float64(at.Hour())
		bucket := &pb.Bucket{Time: timestamppb.New(at), Min: new(mean - 1), Mean: &mean, Max: new(mean + 1), Count: 30, Unit: unit, Quality: pb.Quality_QUALITY_GOOD}
		isTroubled := question.GetId() == dryerID && at.Day() == 29
		if isTroubled && (at.Hour() == 10 || at.Hour() == 11) {
			continue
		}
		if isTroubled && at.Hour() == 12 {
			bucket = &pb.Bucket{Time: bucket.GetTime(), Count: 30, BadCount: 30, Unit: unit, Quality: pb.Quality_QUALITY_BAD}
		}
		answer.Buckets = append(answer.Buckets, bucket)
	}
	return answer
}

// serveFaultyExport gives its query for a row. It is partial for the loop "kiln", and is broken off for the loop "dryer".
func serveFaultyExport(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Hartgate-Partial", strconv.FormatBool(r.FormValue("loop") == "kiln"))
	_, _ = fmt.Fprintf(w, "heading\r\n%s\r\n", strings.ReplaceAll(r.URL.Query().Encode(), "%3A", ":"))
	if r.FormValue("loop") == "dryer" {
		_ = http.NewResponseController(w).Flush()
		panic(http.ErrAbortHandler)
	}
}

func (p *pastPlant) serveStream(w http.ResponseWriter, r *http.Request) {
	for _, d := range p.devices[:2] {
		_, _ = fmt.Fprintf(w, `{"result":{"cursor":"1.s","snapshot":%s}}`+"\n", stubJSON(d))
	}
	_, _ = fmt.Fprintln(w, `{"result":{"cursor":"1","marker":{}}}`)
	for http.NewResponseController(w).Flush() == nil {
		select {
		case <-r.Context().Done():
			return
		case <-time.After(time.Second):
			_, _ = fmt.Fprintln(w, `{"result":{"cursor":"1"}}`)
		}
	}
}
