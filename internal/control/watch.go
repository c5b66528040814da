package control

import (
	"context"
	"maps"
	"slices"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/access"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/parameters"
	"github.com/hartgate/hartgate/internal/plant"
)

// The baseline is the last known reading of each block that has ever been read
// from a device. It is kept on disk. Every new reading is compared with it, and a
// difference that no write of ours accounts for is recorded as observed. A sweep
// reads the baseline's blocks again when the device says that something has changed.

const (
	// sweepMemo holds why a sweep is due, so that a restart does not lose it.
	sweepMemo = "sweep"
	// followsMemo holds the record of the last write until its effects have been looked for, also across a restart.
	followsMemo = "follows"
	// accountedFor stands in that memo once a record explains the device's report of a change.
	accountedFor = "-"
	// ownWriteEcho is how long a device may take to show a write of ours as a change of configuration.
	ownWriteEcho = time.Minute
	// reportLag is how long after a change has been seen in a block the device's report of it may come.
	reportLag = 5 * time.Second
	// Without a change counter, a flag that is stuck on hides further changes. Each
	// loop then has one block read per stuckSpacing, of those older than stuckAge.
	stuckSpacing, stuckAge = 5 * time.Second, 30 * time.Second
)

type watchState struct {
	working bool
	read    map[*profile.Block]bool // with a reading that has not been compared yet
	arrived bool
	changed string // why a sweep is due

	writing bool
	ownAt   time.Time // of the last write
	// ownUnechoed says that the device has not reported a change since that write.
	ownUnechoed bool
	explainedAt time.Time // of the last observed change, which may be seen just before the device reports it
	explained   bool      // a write of ours, or an observed change, accounts for the device's news
}

func (c *Controller) noteOwnWrite(d *device, writing bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	d.watch.ownAt, d.watch.ownUnechoed, d.watch.writing = time.Now(), true, writing
}

func (c *Controller) notice(n plant.Notice) {
	if n.Changed == "" && !n.Arrived {
		return
	}
	c.wake(n.Device.GetId(), func(w *watchState) {
		if w.arrived = w.arrived || n.Arrived; n.Changed != "" {
			w.changed, w.explained = n.Changed, w.writing || w.ownUnechoed && time.Since(w.ownAt) < ownWriteEcho || time.Since(w.explainedAt) < reportLag
			w.ownUnechoed = false
		}
	})
}

func (c *Controller) noticeBlock(id string, block *profile.Block) {
	if slices.ContainsFunc(block.Parameters, func(p *profile.Parameter) bool { return !p.Volatile }) {
		c.wake(id, func(w *watchState) { w.read[block] = true })
	}
}

func (c *Controller) wake(id string, note func(*watchState)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	d := c.device(id)
	if d.watch.read == nil {
		d.watch.read = map[*profile.Block]bool{}
	}
	if note(&d.watch); !d.watch.working && c.life().Err() == nil {
		d.watch.working = true
		c.tasks.Go(func() { c.watch(c.life(), d) })
	}
}

// sweep is a reading of a device's blocks that is under way.
type sweep struct {
	first, others []profile.Query
}

// watch works until the device has no more news.
func (c *Controller) watch(ctx context.Context, d *device) {
	select {
	case <-c.ready:
	case <-ctx.Done():
	}
	var current *sweep
	for swept := false; ctx.Err() == nil; swept = current != nil && c.advance(ctx, d, current) {
		select {
		case d.turn <- struct{}{}:
		case <-ctx.Done():
			return
		}
		c.mu.Lock()
		news := d.watch
		d.watch.read, d.watch.arrived, d.watch.changed = map[*profile.Block]bool{}, false, ""
		idle := len(news.read) == 0 && !news.arrived && news.changed == "" && current == nil
		d.watch.working = !idle
		c.mu.Unlock()
		if news.changed != "" {
			c.noteSweep(ctx, d, news)
		}
		if t, err := c.Plant.Target(d.id); err != nil || !t.Device.GetOnline() {
			current = nil // the memo brings the sweep back when the device returns
		} else {
			current = c.digest(ctx, d, t, news, current, swept)
		}
		if <-d.turn; idle {
			return
		}
	}
}

// noteSweep keeps a report of a change on disk until a sweep has dealt with it.
func (c *Controller) noteSweep(ctx context.Context, d *device, news watchState) {
	switch memo := string(c.baseline(ctx, d)[sweepMemo]); {
	case memo == accountedFor && news.ownAt.IsZero(): // by a write just before the gateway stopped
	case !news.explained:
		c.setBaseline(ctx, d, sweepMemo, []byte(news.changed))
	case memo == "":
		c.setBaseline(ctx, d, sweepMemo, []byte(accountedFor))
	}
}

// expectReport notes on disk that the device is about to report a change of ours. The caller holds its turn.
func (c *Controller) expectReport(ctx context.Context, d *device) {
	if len(c.baseline(ctx, d)[sweepMemo]) == 0 {
		c.setBaseline(ctx, d, sweepMemo, []byte(accountedFor))
	}
}

// stopExpecting takes that note back when no report has come, as after a squawk.
// It would otherwise explain away a change made while the gateway is stopped.
func (c *Controller) stopExpecting(ctx context.Context, d *device) {
	if !pause(ctx, ownWriteEcho) {
		return
	}
	select {
	case d.turn <- struct{}{}:
		defer func() { <-d.turn }()
	case <-ctx.Done():
		return
	}
	c.mu.Lock()
	unreported := d.watch.ownUnechoed && !d.watch.working && time.Since(d.watch.ownAt) >= ownWriteEcho
	c.mu.Unlock()
	// A device that is offline has had no chance to report, and its return brings a sweep.
	if t, err := c.Plant.Target(d.id); err == nil && t.Device.GetOnline() && unreported && string(c.baseline(ctx, d)[sweepMemo]) == accountedFor {
		c.setBaseline(ctx, d, sweepMemo, nil)
	}
	c.stopFollowing(ctx, d)
}

// stopFollowing forgets the last write once it is old, and no sweep is due that might find its effects.
func (c *Controller) stopFollowing(ctx context.Context, d *device) {
	c.mu.Lock()
	isOld := time.Since(d.watch.ownAt) >= ownWriteEcho
	c.mu.Unlock()
	memos := c.baseline(ctx, d)
	if isOld && len(memos[sweepMemo]) == 0 && len(memos[followsMemo]) > 0 {
		c.setBaseline(ctx, d, followsMemo, nil)
	}
}

// digest acts on the news, with the device's turn held, and returns the sweep that is now under way.
func (c *Controller) digest(ctx context.Context, d *device, t plant.Target, news watchState, current *sweep, swept bool) *sweep {
	for _, block := range t.Profile.Blocks {
		if b := c.Reader.Latest(d.id, block.Query); news.read[block] && b.Err == nil {
			c.reconcile(ctx, d, t, block, b.Data)
		}
	}
	switch {
	case news.changed != "" || news.arrived:
		return c.planSweep(ctx, d, t)
	case swept:
		c.endSweep(ctx, d, t)
		c.stopFollowing(ctx, d)
		return nil
	}
	return current
}

func (c *Controller) planSweep(ctx context.Context, d *device, t plant.Target) *sweep {
	baseline := c.baseline(ctx, d)
	s := new(sweep)
	doubtful := len(baseline[sweepMemo]) > 0 || !t.Identity.HasCounter
	for _, block := range t.Profile.Blocks {
		_, known := baseline[block.Key()]
		watched := slices.ContainsFunc(block.Parameters, func(p *profile.Parameter) bool { return p.Watched && p.Since <= t.Identity.Revision })
		switch {
		case watched && (doubtful || !known):
			s.first = append(s.first, block.Query)
		case known && doubtful:
			s.others = append(s.others, block.Query)
		}
	}
	return s
}

// advance waits a moment for the sweep's blocks, and reports whether all have been tried.
func (c *Controller) advance(ctx context.Context, d *device, s *sweep) bool {
	t, err := c.Plant.Target(d.id)
	if err != nil {
		return false
	}
	for _, part := range []struct {
		queries    []profile.Query
		background bool
	}{{s.first, false}, {s.others, true}} {
		answer, err := c.Reader.Fetch(ctx, t, part.queries, parameters.Options{Wait: new(2 * time.Second), Background: part.background})
		if err != nil || !answer.Complete() {
			return false
		}
	}
	return true
}

// endSweep records a change that the device has reported and that no block shows.
func (c *Controller) endSweep(ctx context.Context, d *device, t plant.Target) {
	c.mu.Lock()
	awaitsReport := d.watch.ownUnechoed && time.Since(d.watch.ownAt) < ownWriteEcho
	c.mu.Unlock()
	switch cause := string(c.baseline(ctx, d)[sweepMemo]); cause {
	case "":
		return
	case accountedFor:
	default:
		c.observe(ctx, d, t, nil, cause+", and none of the parameters that had been read differs")
	}
	if c.setBaseline(ctx, d, sweepMemo, nil); awaitsReport {
		c.expectReport(ctx, d)
	}
}

// reconcile compares a reading with the baseline. The caller holds the device's turn.
func (c *Controller) reconcile(ctx context.Context, d *device, t plant.Target, block *profile.Block, data []byte) {
	old, known := c.baseline(ctx, d)[block.Key()]
	changes := differences(block, old, data, t.Identity.Revision, t.Live())
	if changes != nil {
		c.observe(ctx, d, t, changes, "changed at the device, or by another host")
		c.mu.Lock()
		d.watch.explained, d.watch.explainedAt = true, time.Now()
		c.mu.Unlock()
		if len(c.baseline(ctx, d)[sweepMemo]) > 0 {
			c.setBaseline(ctx, d, sweepMemo, []byte(accountedFor))
		}
	}
	if changes != nil || !known || len(data) > len(old) {
		c.setBaseline(ctx, d, block.Key(), data)
	}
}

func (c *Controller) observe(ctx context.Context, d *device, t plant.Target, changes []*pb.Change, detail string) {
	record := c.newRecord(c.life(), pb.AuditKind_AUDIT_KIND_OBSERVATION, access.Caller{}, nil)
	identify(record, t.Device)
	record.Outcome, record.Changes, record.Detail = pb.Outcome_OUTCOME_OBSERVED, changes, detail
	record.Follows = string(c.baseline(ctx, d)[followsMemo])
	c.close(context.WithoutCancel(ctx), record)
}

func (c *Controller) baseline(ctx context.Context, d *device) map[string][]byte {
	if d.baseline == nil {
		memos, err := c.Journal.Memos(context.WithoutCancel(ctx), d.id)
		if err != nil {
			c.Log.Error("what was known of a device's settings cannot be read", "device", d.id, "error", err)
		}
		d.baseline = map[string][]byte{}
		maps.Copy(d.baseline, memos)
	}
	return d.baseline
}

func (c *Controller) setBaseline(ctx context.Context, d *device, key string, value []byte) {
	c.baseline(ctx, d)[key] = value
	// If the disk refuses, the journal reports that. The cost is a change recorded again after a restart.
	_ = c.Journal.SetMemo(context.WithoutCancel(ctx), d.id, key, value)
}

func (c *Controller) watchStuckFlags(ctx context.Context) {
	for pause(ctx, stuckSpacing) {
		type candidate struct {
			plant.Target
			query  profile.Query
			readAt time.Time
		}
		oldest := map[string]candidate{}
		for _, d := range c.Plant.Devices() {
			if !d.GetOnline() || d.GetIdentity().ChangeCounter != nil || hart.DeviceStatus(d.GetStatus().GetDeviceStatus())&hart.ConfigChanged == 0 {
				continue
			}
			t, err := c.Plant.Target(d.GetId())
			if err != nil {
				continue
			}
			for _, block := range t.Profile.Blocks {
				b := c.Reader.Latest(d.GetId(), block.Query)
				best, has := oldest[d.GetLoop()]
				if b.Data != nil && !block.Volatile() && time.Since(b.ReadAt) > stuckAge && (!has || b.ReadAt.Before(best.readAt)) {
					oldest[d.GetLoop()] = candidate{t, block.Query, b.ReadAt}
				}
			}
		}
		for _, next := range oldest {
			// The reply comes back through noticeBlock.
			_, _ = c.Reader.Fetch(ctx, next.Target, []profile.Query{next.query}, parameters.Options{Refresh: true, Wait: new(time.Duration), Background: true})
		}
	}
}
