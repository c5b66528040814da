package calls_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/loop/calls"
)

var (
	now     = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	errDown = errors.New("the port is down")
)

func ready(*calls.Call) (bool, error) { return true, nil }

// bench is a queue that notes the names of the calls that it serves.
type bench struct {
	calls.Queue
	served []string
}

func (b *bench) add(ctx context.Context, name string) (*calls.Call, error) {
	return b.Add(ctx, hart.DeviceID{name[0]}, func(context.Context, *calls.Call) (bool, error) {
		b.served = append(b.served, name)
		return true, nil
	})
}

func (b *bench) serve(ctx context.Context, check func(*calls.Call) (bool, error)) string {
	for job := b.Next(now, check); job != nil; job = b.Next(now, check) {
		job(ctx)
	}
	return fmt.Sprint(b.served)
}

func TestChangesHaveEveryOtherTurn(t *testing.T) {
	var b bench
	for _, name := range []string{"r1", "r2", "r3", "C1", "C2"} {
		ctx := t.Context()
		if name[0] == 'C' {
			ctx = calls.ForChange(ctx)
		}
		_, err := b.add(ctx, name)
		Must(t, err)
	}
	Equal(t, "the order", b.serve(t.Context(), ready), "[C1 r1 C2 r2 r3]")
}

func TestReadersCannotCrowdOutAChange(t *testing.T) {
	var b bench
	for _, ctx := range []context.Context{t.Context(), calls.ForChange(t.Context())} {
		for range calls.Limit {
			_, err := b.add(ctx, "x")
			Must(t, err)
		}
		_, err := b.add(ctx, "x")
		Equal(t, "one too many", err, calls.ErrFull)
	}
}

func TestCallsThatCannotGoOutEndOrWait(t *testing.T) {
	var b bench
	callerErr, cancel := context.WithCancel(t.Context())
	abandoned, _ := b.add(callerErr, "abandoned")
	offline, _ := b.add(t.Context(), "offline")
	_, _ = b.add(t.Context(), "waiting")
	served, _ := b.add(t.Context(), "served")
	cancel()
	order := b.serve(t.Context(), func(c *calls.Call) (bool, error) {
		if c.Device()[0] == 'o' {
			return false, errDown
		}
		return c.Device()[0] != 'w', nil
	})
	Equal(t, "served", order, "[served]")
	Equal(t, "its verdict", served.Wait(), nil)
	Equal(t, "a caller that has gone", abandoned.Wait(), context.Canceled)
	Equal(t, "a call that the check refuses", offline.Wait(), errDown)
	Equal(t, "left", b.Len(), 1)
}

func TestAShutQueueRefusesUntilItReopens(t *testing.T) {
	var b bench
	waiting, _ := b.add(t.Context(), "x")
	b.Shut(errDown)
	Equal(t, "a call that was waiting", waiting.Wait(), errDown)
	_, err := b.add(t.Context(), "x")
	Equal(t, "a new call", err, errDown)
	b.Reopen()
	_, err = b.add(t.Context(), "x")
	Must(t, err)
}

func TestOnlyARequestThatTheDeviceHasBegunEndsAsUnanswered(t *testing.T) {
	for code, want := range map[hart.ResponseCode]bool{hart.Busy: false, hart.DelayStarted: true} {
		var q calls.Queue
		call, _ := q.Add(t.Context(), hart.DeviceID{}, func(_ context.Context, c *calls.Call) (bool, error) {
			asksAgain := c.NoteReply(code, now)
			return !asksAgain, nil
		})
		q.Next(now, ready)(t.Context())
		Equal(t, "asked again at once", q.Next(now, ready) != nil, false)
		Equal(t, "asked again in a moment", q.Next(now.Add(time.Second), ready) != nil, true)
		q.Shut(errDown)
		Equal(t, "unanswered", errors.Is(call.Wait(), calls.ErrUnanswered), want)
	}
}

func TestABusyDeviceIsAskedForHalfAMinute(t *testing.T) {
	var c calls.Call
	for _, seconds := range []time.Duration{0, 29, 30} {
		Equal(t, fmt.Sprint("asked again after ", seconds*time.Second), c.NoteReply(hart.Busy, now.Add(seconds*time.Second)), seconds < 30)
	}
}
