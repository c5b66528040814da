package client

import (
	"context"
	"strconv"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
)

// Seconds writes a duration as the API takes it.
func Seconds(d time.Duration) string { return strconv.FormatFloat(d.Seconds(), 'f', -1, 64) + "s" }

// Turn is one question about a long reading of a device.
type Turn struct {
	Wait    time.Duration
	IsFirst bool // only the first may ask for a refresh, or the reading would begin anew each time
}

// ReadLong asks until the gateway has read all that a question needs from the wire.
func ReadLong(ctx context.Context, report func(*pb.Progress), ask func(Turn) (*pb.Progress, error)) error {
	const longestWait = 10 * time.Minute
	turn := Turn{Wait: pollWait, IsFirst: true}
	var most uint32
	for ctx.Err() == nil {
		progress, err := ask(turn)
		if err != nil || progress.GetDone() >= progress.GetTotal() {
			return err
		}
		report(progress)
		// Values that change by themselves expire in the gateway, so short turns alone might never see all of them at once.
		turn = Turn{Wait: min(2*turn.Wait, longestWait)}
		if progress.GetDone() > most {
			most = progress.GetDone()
			turn.Wait = pollWait
		}
	}
	return ctx.Err()
}
