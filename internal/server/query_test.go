package server

import (
	"testing"

	. "github.com/hartgate/hartgate/internal/testkit"
)

func TestAQueryMayHoldOnlyTheFieldsOfItsRequest(t *testing.T) {
	const (
		history = "GET /v1/devices/{id}/history"
		write   = "PATCH /v1/devices/{id}/parameters"
	)
	routes, err := readRoutes()
	Must(t, err)
	for _, c := range []struct {
		rule, route, query string
		refusal            string // empty where the query is taken
	}{
		{"a field goes by its JSON name", history, "pageSize=5&variable=pv", ""},
		{"a field goes by its proto name", history, "page_size=5", ""},
		{"a path leads into a message", history, "step.seconds=10", ""},
		{"a path ends at a scalar", history, "pageSize.seconds=10", `"pageSize.seconds" is not a field`},
		{"a path's last part is checked", history, "step.minutes=10", `"step.minutes" is not a field`},
		{"a name for caches is passed over", history, "_=123", ""},
		{"a mistyped name gets the nearest", history, "varaible=pv", `did you mean "variable"?`},
		{"another program's name gets ours", history, "from=2026-12-20T04:00:00Z", `did you mean "startTime"?`},
		{"another route's name gets this one's", "GET /v1/readings:stream", "deviceId=AT-1", `did you mean "device"?`},
		{"a name like none gets the list, less the path's fields", history, "frobnicate=1", "use one of variable, startTime"},
		{"a field of the path is not given again", history, "id=AT-2", `"id" is not a field`},
		{"a route without fields says so", "GET /v1/loops/{name}", "verbose=1", "has none in its query"},
		{"a request with a body takes no field in the URL", write, "validateOnly=true", "takes its fields in the body"},
		{"a request with a body takes a name for caches", write, "_=123", ""},
		{"a time has a zone", history, "startTime=2026-12-20T04:00:00Z&endTime=2026-12-20T06:00:00.5%2B01:00", ""},
		{"a time without a zone is refused", history, "startTime=2026-12-20T04:00:00", "is not a time with a zone"},
		{"an offset's bare plus is explained", history, "endTime=2026-12-20T04:00:00+01:00", "+ as %2B"},
		{"a semicolon is not dropped in silence", history, "variable=a;b", "; as %3B"},
		{"a bare percent sign is not dropped in silence", history, "variable=100%", "% as %25"},
	} {
		t.Run(c.rule, func(t *testing.T) {
			err := checkQuery(c.query, routes[c.route])
			if c.refusal == "" {
				Must(t, err)
				return
			}
			Fails(t, err, c.refusal)
		})
	}
}
