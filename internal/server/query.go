package server

import (
	"net/url"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/hartgate/hartgate/internal/suggest"
)

// checkQuery refuses what grpc-gateway would pass over in silence, such as a mistyped name.
// Names that begin with _ are for caches and proxies.
func checkQuery(query string, to route) error {
	pairs, err := url.ParseQuery(query)
	if err != nil {
		return invalid("the URL's query cannot be read (%v); write %% as %%25, and ; as %%3B", err)
	}
	for name, values := range pairs {
		if strings.HasPrefix(name, "_") {
			continue
		}
		if to.hasBody {
			// ?validateOnly=true would be ignored, and the request would write.
			return invalid("this request takes its fields in the body, and none in the URL")
		}
		field := to.queryField(name)
		if field == nil {
			return invalid("%.100q is not a field of this request%s", name, to.advice(name))
		}
		err := checkTimes(name, field, values)
		if err != nil {
			return err
		}
	}
	return nil
}

// queryField finds a field by either of its names, or by a path such as step.seconds.
func (r route) queryField(name string) (field protoreflect.FieldDescriptor) {
	message := r.request.Descriptor()
	for part := range strings.SplitSeq(name, ".") {
		if message == nil {
			return nil
		}
		field = message.Fields().ByJSONName(part)
		if field == nil {
			field = message.Fields().ByTextName(part)
		}
		if field == nil || r.isInPath(field) {
			return nil
		}
		message = field.Message()
	}
	return field
}

func (r route) isInPath(field protoreflect.FieldDescriptor) bool {
	return field.Parent() == r.request.Descriptor() && strings.Contains(r.path, "{"+field.TextName()+"}")
}

// synonyms are the names that other programs, or other routes of this one, have for a field.
var synonyms = map[string][]string{
	"startTime": {"from", "start", "since"}, "endTime": {"to", "end", "until"}, "atTime": {"at", "time"},
	"pageSize": {"limit", "count"}, "device": {"deviceId", "id", "tag"}, "deviceId": {"device", "id", "tag"},
}

func (r route) advice(name string) string {
	var known []string
	fields := r.request.Descriptor().Fields()
	for i := range fields.Len() {
		if field := fields.Get(i); !r.isInPath(field) {
			known = append(known, field.JSONName())
		}
	}
	for _, candidate := range known {
		if slices.Contains(synonyms[candidate], name) {
			name = candidate
		}
	}
	if known == nil {
		return ", which has none in its query"
	}
	return suggest.Among(name, known)
}

func checkTimes(name string, field protoreflect.FieldDescriptor, values []string) error {
	if field.Message() == nil || field.Message().FullName() != "google.protobuf.Timestamp" {
		return nil
	}
	for _, value := range values {
		_, err := time.Parse(time.RFC3339Nano, value)
		if err != nil {
			return invalid("%s: %.100q is not a time with a zone; write 2026-12-20T04:00:00Z, or an offset's + as %%2B", name, value)
		}
	}
	return nil
}
