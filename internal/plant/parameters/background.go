package parameters

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/plant"
)

// ErrUnreadable stands for a block that a device has not given in several tries, while it answered other commands.
var ErrUnreadable = errors.New("the device gives no readable reply")

// ReadInBackground makes sure that Latest has a block, in the time that the loop has to spare. It may wait long.
func (r *Reader) ReadInBackground(ctx context.Context, t plant.Target, q profile.Query) error {
	latest := r.Latest(t.Device.GetId(), q)
	isLasting := latest.Err == nil || !latest.brief
	if isLasting && latest.isValid(t.Epoch, time.Now()) {
		return latest.Err
	}
	_, err := r.read(loop.InBackground(ctx), t, q)
	return err
}

// AskedLast returns the keys of the blocks that callers have asked a device for, the latest first.
func (r *Reader) AskedLast(id string, limit int) (keys []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	askedAt := r.device(id).askedAt
	keys = slices.SortedFunc(maps.Keys(askedAt), func(a, b string) int { return cmp.Or(askedAt[b].Compare(askedAt[a]), strings.Compare(a, b)) })
	return keys[:min(len(keys), limit)]
}
