package input

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/hartgate/hartgate/internal/lib/moment"
)

type givenTime struct {
	field protoreflect.FieldDescriptor
	text  string
}

// pinMark begins the part of a page token that holds the first page's now. Base64 has no such character.
const pinMark = "."

// SplitPageToken parts the position in a page token from its pin, which the next page's token must end with too.
// The pin keeps a period such as "now-1h" the same on all pages, so that no sample is lost between them and buckets stay in step.
func SplitPageToken(token string) (position, pin string) {
	position, _, _ = strings.Cut(token, pinMark)
	return position, token[len(position):]
}

// pinnedNow returns the now of the first page. On that page, it puts the pin into the request's token.
func (f *form) pinnedNow() time.Time {
	field := f.field("pageToken")
	if field == nil {
		return f.now
	}
	position, pin := SplitPageToken(f.message.Get(field).String())
	nanos, err := strconv.ParseInt(strings.TrimPrefix(pin, pinMark), 36, 64)
	if err == nil {
		return time.Unix(0, nanos)
	}
	f.message.Set(field, protoreflect.ValueOfString(position+pinMark+strconv.FormatInt(f.now.UnixNano(), 36)))
	return f.now
}

func (f *form) readTimes() error {
	now := f.now
	if slices.ContainsFunc(f.times, func(t givenTime) bool { return moment.IsRelative(t.text) }) {
		now = f.pinnedNow()
	}
	for _, given := range f.times {
		t, err := moment.Parse(given.text, now)
		if err != nil {
			return fmt.Errorf("%s: %w", given.field.JSONName(), err)
		}
		end, isPeriod := moment.PeriodEnd(given.text, now)
		if isPeriod && given.field.JSONName() == "endTime" && slices.Contains(f.times, givenTime{f.field("startTime"), given.text}) {
			t = end
		}
		f.message.Set(given.field, protoreflect.ValueOfMessage(timestamppb.New(t).ProtoReflect()))
	}
	return nil
}
