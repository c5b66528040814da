package client

import (
	"context"
	"strconv"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
)

// Seconds writes a duration as the API takes it.
func Seconds(d time.Duration) string { return strconv.FormatFloat(d.Seconds(), 'f', -1, 64) + "s" }

// Attempt is one of the repeated requests with which a long reading of a device is followed to its end.
type Attempt struct {
	Wait    time.Duration
	IsFirst bool // only the first may ask for a refresh, or the reading would begin anew each time
}

// ReadLong asks until the gateway has read all that a question needs from the wire.
func ReadLong(ctx context.Context, report func(*pb.Progress), ask func(Attempt) (*pb.Progress, error)) error {
	const longestWait = 10 * time.Minute
	attempt := Attempt{Wait: pollWait, IsFirst: true}
	var most uint32
	for ctx.Err() == nil {
		progress, err := ask(attempt)
		if err != nil || progress.GetDone() >= progress.GetTotal() {
			return err
		}
		report(progress)
		// Values that change by themselves expire in the gateway, so short waits alone might never see all of them at once.
		attempt = Attempt{Wait: min(2*attempt.Wait, longestWait)}
		if progress.GetDone() > most {
			most = progress.GetDone()
			attempt.Wait = pollWait
		}
	}
	return ctx.Err()
}
