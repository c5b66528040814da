package engine

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/lib/moment"
	"github.com/hartgate/hartgate/internal/loop"
)

// This file is about actions that the gateway ends after a duration, as it does a fixed loop current.

const maxDuration = 24 * time.Hour

// readDuration takes seconds, or a text such as "10m". Zero, and no value, mean that the action is not ended.
func readDuration(given *structpb.Value) (time.Duration, error) {
	if given == nil {
		return 0, nil
	}
	text := strings.TrimSpace(fmt.Sprint(given.AsInterface()))
	seconds, err := strconv.ParseFloat(text, 64)
	if err != nil {
		var length time.Duration
		length, err = moment.ParseDuration(text)
		seconds = length.Seconds()
	}
	switch {
	case err != nil:
		return 0, failure.Invalid.Errorf("%s: %.300v", profile.DurationArgument, err)
	case seconds != 0 && !(seconds >= 1 && seconds <= maxDuration.Seconds()):
		return 0, failure.Invalid.Errorf("%s: give from 1 s to 24 h, or 0 for no end", profile.DurationArgument)
	}
	return time.Duration(seconds * float64(time.Second)), nil
}

// noteDueTime counts the action's duration from now.
func (c *command) noteDueTime() {
	if c.duration > 0 {
		c.Record.DueTime = timestamppb.New(time.Now().Add(c.duration).Truncate(time.Millisecond))
	}
}

// End sends the command that ends the action of a record, and adds it to that record. It returns what has come of it, in words.
// After an error the action may still be in force, and End can be called again.
func End(ctx context.Context, parts Parts) (string, error) {
	s := newSession(parts)
	action := s.profile.Action(s.Record.GetAction())
	if action == nil || action.EndWith == nil {
		return "the gateway cannot end it, since the device's profile no longer says how; end it by hand", nil
	}
	err := s.storeIntent(ctx, []*pb.SentCommand{s.describe(*action.EndWith)})
	if err != nil {
		return "", err
	}
	r := s.send(ctx, *action.EndWith, loop.RetryAction)
	switch {
	case r.isRefused() && failure.KindOf(r.err) != failure.Unavailable:
		return fmt.Sprintf("the gateway could not end it, so it may still be in force: %v", r.err), nil
	case r.err != nil:
		return "", r.err
	}
	return "the gateway has ended it after its duration", nil
}
