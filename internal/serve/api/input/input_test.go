package input

import (
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

var now = time.Date(2026, time.December, 20, 4, 0, 0, 0, time.UTC)

type route struct {
	path    string
	request proto.Message
	hasBody bool
}

var (
	devices = route{"/v1/devices", new(pb.ListDevicesRequest), false}
	loop    = route{"/v1/loops/{name}", new(pb.GetLoopRequest), false}
	history = route{"/v1/devices/{id}/history", new(pb.GetHistoryRequest), false}
	export  = route{"/v1/history:export", new(pb.ExportHistoryRequest), false}
	events  = route{"/v1/events", new(pb.ListEventsRequest), false}
	audit   = route{"/v1/audit", new(pb.ListAuditRecordsRequest), false}
	batch   = route{"/v1/history:batchGet", new(pb.BatchGetHistoryRequest), true}
	write   = route{"/v1/devices/{id}/parameters", new(pb.UpdateParametersRequest), true}
	command = route{"/v1/devices/{id}/commands", new(pb.SendCommandRequest), true}
	restore = route{"/v1/devices/{id}/backup:restore", new(pb.RestoreBackupRequest), true}
)

func (r route) read(query, body string, at time.Time) (proto.Message, error) {
	message := r.request.ProtoReflect().New().Interface()
	return message, Request{Path: r.path, Query: query, Body: []byte(body), HasBody: r.hasBody, Now: at}.ReadInto(message)
}

const (
	backup1 = `{"deviceId": "61e3000101", "deviceType": 25059, "time": "2026-12-01T00:00:00Z", "values": {"tag": "A, [\"1\": {"}, "version": 1}`
	backup2 = `{"device_type": 25059, "values": {"tag": "B"}, "readOnly": ["x", "y"], "version": 2}`
)

func TestWhatCanMeanOneThingIsTaken(t *testing.T) {
	for _, c := range []struct {
		rule              string
		route             route
		query, body, want string // want is in standard JSON
	}{
		{"both names of a field, and one for caches", history, "pageSize=5&with_predecessors=true&_=1", "", `{"pageSize": 5, "withPredecessors": true}`},
		{"names that defeat a cache", history, "t=123&nocache=1&ts=5&cb=x&rand=0.3&v=2&timestamp=9&nonce=a&utm_source=mes&1797739200", "", `{}`},
		{"such names beside a body", write, "t=123&time=5", `{"reason": "r"}`, `{"reason": "r"}`},
		{"a path into a duration", history, "step.seconds=10&step.nanos=5", "", `{"step": "10.000000005s"}`},
		{"a date, and a plus that came as a space", history, "startTime=2026-12-19&endTime=2026-12-20T06:00:00+02:00", "", `{"startTime": "2026-12-19T00:00:00Z", "endTime": "2026-12-20T04:00:00Z"}`},
		{"milliseconds, and a step in days", history, "startTime=1797739200250&step=1d", "", `{"startTime": "2026-12-20T04:00:00.250Z", "step": "86400s"}`},
		{"one now", export, "startTime=now-1h&endTime=now+1h", "", `{"startTime": "2026-12-20T03:00:00Z", "endTime": "2026-12-20T05:00:00Z"}`},
		{"rounding goes down", export, "startTime=now-1d/d&endTime=now/d", "", `{"startTime": "2026-12-19T00:00:00Z", "endTime": "2026-12-20T00:00:00Z"}`},
		{"Grafana's yesterday", export, "startTime=now-1d/d&endTime=now-1d/d", "", `{"startTime": "2026-12-19T00:00:00Z", "endTime": "2026-12-20T00:00:00Z"}`},
		{"enums", events, "kinds=device_found,Device-Moved&kinds=EVENT_KIND_NEXT_STEP&kinds=historyGap&kinds=1", "", `{"kinds": [3, 7, 15, 14, 1]}`},
		{"one enum", audit, "outcome=applied&newestFirst=YES", "", `{"outcome": "OUTCOME_APPLIED", "newestFirst": true}`},
		{"first words and nicknames", devices, "health=maintenance,+out-of-spec,unknown", "", `{"health": [2, 3, 0]}`},
		{"false is not absent", devices, "online=false", "", `{"online": false}`},
		{"a comma in a text stays", devices, "search=a,b", "", `{"search": "a,b"}`},
		{"an enum in a body", route{"", events.request, true}, "", `{"kinds": ["device_found", 4, "next-step,1"]}`, `{"kinds": [3, 4, 15, 1]}`},
		{
			"nested times and durations", batch, "", `{"requests": [{"id": "A", "startTime": 1797739200, "step": "5m"}, {"atTime": "2026-12-20", "step": null}]}`,
			`{"requests": [{"id": "A", "startTime": "2026-12-20T04:00:00Z", "step": "300s"}, {"atTime": "2026-12-20T00:00:00Z"}]}`,
		},
		{
			"values stay as they are", write, "_=1", `{"id": "other", "values": {"a": "now", "b": 1797739200, "c": [null]}, "validateOnly": "true", "requestId": 4712, "expectedChangeCounter": "0"}`,
			`{"values": {"a": "now", "b": 1797739200, "c": [null]}, "validateOnly": true, "requestId": "4712", "expectedChangeCounter": 0}`,
		},
		{"no body", write, "", " \n", `{}`},
		{"a backup in its field", restore, "", `{"backup": ` + backup1 + `, "reason": "r", "wait": "10m"}`, `{"backup": ` + backup1 + `, "reason": "r", "wait": "600s"}`},
		{
			"the answer of GetBackup", restore, "reason=Back+to+March&requestId=wo-1&wait=1m", `{"backup": ` + backup1 + `, "progress": {"done": 3, "total": 3}}`,
			`{"backup": ` + backup1 + `, "reason": "Back to March", "requestId": "wo-1", "wait": "60s"}`,
		},
		{"that answer in the field", restore, "", `{"backup": {"backup": ` + backup1 + `, "progress": {}}}`, `{"backup": ` + backup1 + `}`},
		{"a bare backup", restore, "", backup1, `{"backup": ` + backup1 + `}`},
		{"a bare backup with a reason", restore, "reason=r", `{"reason": "r",` + backup2[1:], `{"backup": ` + backup2 + `, "reason": "r"}`},
		{"a list of one", restore, "", `{"backups": [` + backup2 + `], "nextPageToken": "MQ", "caveat": ""}`, `{"backup": ` + backup2 + `}`},
		{"one of a list", restore, "fromVersion=1", `[` + backup2 + `,` + backup1 + `]`, `{"backup": ` + backup1 + `}`},
		{"a kept backup", restore, "", `{"backup": null, "fromDevice": "A", "fromVersion": 2}`, `{"fromDevice": "A", "fromVersion": 2}`},
	} {
		t.Run(c.rule, func(t *testing.T) {
			got, err := c.route.read(c.query, c.body, now)
			Must(t, err)
			want := got.ProtoReflect().New().Interface()
			Must(t, protojson.Unmarshal([]byte(c.want), want))
			if !proto.Equal(got, want) {
				t.Errorf("got %v, want %v", got, want)
			}
		})
	}
}

func TestARefusalNamesTheFieldAndWhatToWrite(t *testing.T) {
	for _, c := range []struct {
		route             route
		query, body, want string
	}{
		{history, "pageSize.seconds=10", "", `"pageSize.seconds" is not a field`},
		{history, "step.minutes=10", "", `"step.minutes" is not a field`},
		{history, "varaible=pv", "", `did you mean "variable"?`},
		{history, "from=now-1h", "", `did you mean "startTime"?`},
		{export, "deviceId=AT-1", "", `did you mean "device"?`},
		{history, "quality=good", "", "use one of variable, startTime"},
		{history, "time=1797739200", "", `did you mean "atTime"?`},
		{export, "device[]=AT-1", "", `did you mean "device"?`},
		{write, "dry-run=1", "{}", "takes its fields in the body"},
		{history, "id=AT-2", "", `"id" is not a field`},
		{loop, "pageSize=1", "", "has none in its query"},
		{history, "variable=a;b", "", "; as %3B"},
		{history, "variable=100%", "", "% as %25"},
		{history, "variable=a&variable=b", "", "variable is given 2 times"},
		{history, "pageSize=1&page_size=2", "", "pageSize is given twice"},
		{history, "pageSize=ten", "", `pageSize: "ten" is not a whole number`},
		{history, "startTime=2026-12-20T04:00:00", "", `startTime: "2026-12-20T04:00:00" is ambiguous without a time zone; write 2026-12-20T04:00:00Z`},
		{history, "step=60", "", `step: "60" needs a unit: write 60s`},
		{devices, "online=maybe", "", `online: "maybe" is not true or false`},
		{devices, "health=maintenence", "", "maintenance_required, out_of_specification"},
		{events, "kinds=device_fund", "", `did you mean "device_found"? The choices are gateway_started,`},
		{events, "kinds=EVENT_KIND_DEVICE_FUND", "", `did you mean "device_found"?`},
		{events, "kinds=offline", "", `did you mean "device_offline"?`},
		{events, "kinds=device", "", "is not a choice"},
		{events, "kinds=99", "", `kinds: "99" is not a choice; use one of`},
		{audit, "outcome=applied,denied", "", "takes one of applied, partial"},
		{route{"", events.request, true}, "", `{"kinds": [99]}`, `kinds[0]: "99" is not a choice`},
		{batch, "", `{"requests": [{}, {"endTime": "2026-12-20 04:00"}]}`, `requests[1]: endTime: "2026-12-20 04:00" is ambiguous`},
		{batch, "", `{"requests": [{"step": 60}]}`, "requests[0]: step: \"60\" needs a unit"},
		{batch, "", `{"requests": [{"startTime": {"seconds": 1}}]}`, "is not a time"},
		{batch, "", `{"requests": [null]}`, "requests[0]: null is not an object"},
		{write, "validateOnly=true", "{}", "takes its fields in the body"},
		{write, "", `{"validateonly": true}`, `"validateonly" is not a field of this request; did you mean "validateOnly"?`},
		{write, "", `{"validateOnly": true, "validate_only": false}`, "validateOnly is given twice"},
		{write, "", `{"values": {"a": 1, "a": 2}}`, `values: "a" is given twice`},
		{write, "", `{"values": {"a": 1, "b": 1e999}}`, "values: b: 1e999 is not a text or a finite number"},
		{write, "", `{"values": [1]}`, "values: [1] is not an object"},
		{write, "", `{"reason": true}`, "reason: true is not a text in quotes"},
		{write, "", `{"reason": "\ud800"}`, "half a character"},
		{write, "", "{\n \"reason\": 'x'}", `not JSON from line 2, column 12 on, at "'x'}"`},
		{write, "", `{"reason": "x",}`, "line 1, column 16"},
		{write, "", `{} {}`, "line 1, column 4"},
		{write, "", `{"reason": "x"`, "ends before its last quote or bracket"},
		{command, "", `{"data": "no base64!"}`, "is not bytes in base64"},
		{restore, "reason=a", `{"reason": "b", "backup": ` + backup1 + `}`, "reason differs between the URL and the body"},
		{restore, "includeIdentity=true", `{"includeIdentity": false}`, "includeIdentity differs"},
		{restore, "validateOnly=true", backup1, `"validateOnly" is not a field`},
		{restore, "backup.tag=A", backup1, "the backup goes in the body"},
		{restore, "", `{"reasn": "r", "backup": ` + backup1 + `}`, `did you mean "reason"?`},
		{restore, "", `{"reasn": "r",` + backup1[1:], `did you mean "reason"?`},
		{restore, "", `{"validateOnly": true,` + backup1[1:], `"validateOnly" is not a field`},
		{restore, "", `{"backup": {"valeus": {}}}`, `backup: "valeus" is not a field of a backup; did you mean "values"?`},
		{restore, "", `{"values": {}, "backup": ` + backup1 + `}`, `"values" is not a field of this request`},
		{restore, "", `{"backup": {"backup": ` + backup1 + `, "reason": "r"}}`, `"reason" does not belong`},
		{restore, "", `{"progress": {"done": 1, "total": 3}}`, "has no backup; fetch it again"},
		{restore, "", `{"backups": [], "caveat": "not read yet"}`, "the list has no backup"},
		{restore, "", `{"backups": [` + backup2 + `,` + backup1 + `]}`, "the versions 2, 1; name one of them with fromVersion"},
		{restore, "fromVersion=1", `[{"version": 1, "backupId": "1-b"}, {"version": 1, "backupId": "1-a"}]`, "name one of 1-b, 1-a with fromBackupId"},
		{restore, "fromBackupId=1-c", `[{"version": 1, "backupId": "1-b"}]`, `no such backup as "1-c"`},
		{restore, "fromVersion=3", `{"backups": [` + backup2 + `]}`, "the versions 2;"},
		{restore, "", `{"backups": [` + backup2 + `], "backup": ` + backup1 + `}`, "either backup or backups"},
	} {
		t.Run(c.want, func(t *testing.T) {
			_, err := c.route.read(c.query, c.body, now)
			Fails(t, err, c.want)
		})
	}
}

func TestALaterPageCountsFromTheFirstPagesNow(t *testing.T) {
	type paged interface {
		GetPageToken() string
		GetStartTime() *timestamppb.Timestamp
	}
	first, err := events.read("startTime=now-1h", "", now)
	Must(t, err)
	position, pin := SplitPageToken(first.(paged).GetPageToken())
	Equal(t, "the first page's position", position, "")
	second, err := events.read("startTime=now-1h&pageToken=MTIz"+pin, "", now.Add(time.Hour))
	Must(t, err)
	Equal(t, "the start", second.(paged).GetStartTime().AsTime(), now.Add(-time.Hour))
	Equal(t, "the token", second.(paged).GetPageToken(), "MTIz"+pin)
}

func TestANumberThatAnEnumLacksIsRefusedOverGRPCToo(t *testing.T) {
	Must(t, CheckEnums(&pb.ListDevicesRequest{Health: []pb.Health{0, 5}}))
	Fails(t, CheckEnums(&pb.ListDevicesRequest{Health: []pb.Health{1, 6}}), `health: "6" is not a choice; use one of ok,`)
	Fails(t, CheckEnums(&pb.ListAuditRecordsRequest{Outcome: 40}), `outcome: "40" is not a choice`)
}

func FuzzBody(f *testing.F) {
	f.Add(`{"backup": ` + backup1 + `, "wait": "1s"}`)
	f.Add(`{"requests": [{"id": "A", "startTime": "2026-12-20T04:00:00Z"}]}`)
	f.Add(`{"values": {"a": 1}, "reason": "\u00b0"}`)
	f.Fuzz(func(t *testing.T, body string) {
		for _, r := range []route{restore, batch, write} {
			got, err := r.read("", body, now)
			standard := r.request.ProtoReflect().New()
			if protojson.Unmarshal([]byte(body), standard.Interface()) != nil {
				continue
			}
			if id := fieldOf(standard.Descriptor(), "id"); id != nil {
				standard.Clear(id)
			}
			if err != nil || !proto.Equal(got, standard.Interface()) {
				t.Errorf("standard JSON %s is read as %v (%v)", body, got, err)
			}
		}
	})
}
