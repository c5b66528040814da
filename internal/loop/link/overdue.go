package link

import (
	"bytes"
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
)

// lateWindow is how long after its request a reply is still expected to turn up.
const lateWindow = 2 * time.Second

// overdue remembers the requests that got no reply. HART has no sequence
// numbers, so a late reply looks like the answer to any later request with the
// same address and command.
type overdue []overdueRequest

type overdueRequest struct {
	request   hart.Frame
	sentUntil time.Time
	until     time.Time
}

func (o *overdue) add(t *transaction, now time.Time) {
	*o = slices.DeleteFunc(*o, func(r overdueRequest) bool { return r.until.Before(now) })
	*o = append(*o, overdueRequest{request: t.request, sentUntil: t.sentUntil, until: now.Add(lateWindow)})
}

// settle forgets the oldest request that the reply answers, and returns when that was sent.
func (o *overdue) settle(reply hart.Frame, now time.Time) (sentUntil time.Time, found bool) {
	i := slices.IndexFunc(*o, func(r overdueRequest) bool { return r.until.After(now) && reply.Answers(r.request) })
	if i < 0 {
		return time.Time{}, false
	}
	sentUntil = (*o)[i].sentUntil
	*o = slices.Delete(*o, i, i+1)
	return sentUntil, true
}

// clearAt returns when no reply to a different request can be mistaken for this
// request's. A repeat of the same request need not wait, since either reply answers it.
func (o overdue) clearAt(request hart.Frame) (at time.Time) {
	for _, r := range o {
		if r.request.Address == request.Address && r.request.Command == request.Command && !bytes.Equal(r.request.Data, request.Data) {
			at = latest(at, r.until)
		}
	}
	return at
}
