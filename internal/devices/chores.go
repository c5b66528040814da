package devices

import (
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
)

// choreOrder lists the commands that keep an Instrument's knowledge current,
// most pressing first. All of them only read.
var choreOrder = [...]hart.Command{
	hart.ReadIdentity, hart.ReadAssignments, hart.ReadClassifications,
	hart.ReadLabel, hart.ReadAdditionalStatus, hart.ReadLongTag, hart.ReadLoopConfig,
}

const (
	// choreTries is how often a failing command is sent before it is put aside.
	choreTries = 3
	// statusSpacing keeps a flickering status bit from filling the wire with command 48.
	statusSpacing = 2 * time.Second
	// routineEvery is how often a flag that stays set is looked into.
	routineEvery = 30 * time.Second
)

type chore struct {
	wanted      bool
	unsupported bool
	failures    int
	triedAt     time.Time
}

func (c *chore) putAside() bool { return c.unsupported || c.failures >= choreTries }

type chores [len(choreOrder)]chore

// of returns a throwaway for a command that is no chore.
func (cs *chores) of(command hart.Command) *chore {
	if i := slices.Index(choreOrder[:], command); i >= 0 {
		return &cs[i]
	}
	return new(chore)
}

func (cs *chores) want(commands ...hart.Command) {
	for _, command := range commands {
		c := cs.of(command)
		c.wanted = !c.putAside()
	}
}

func (cs *chores) isWanted(command hart.Command) bool { return cs.of(command).wanted }

func (cs *chores) done(command hart.Command, now time.Time) { *cs.of(command) = chore{triedAt: now} }

// refused counts a failure, and reports whether the command is now put aside.
func (cs *chores) refused(command hart.Command, forGood bool, now time.Time) bool {
	c := cs.of(command)
	c.failures++
	c.triedAt, c.unsupported = now, forGood
	c.wanted = c.wanted && !c.putAside()
	return c.putAside()
}

func (cs *chores) reset(knows func(hart.Command) bool) {
	for i, command := range choreOrder {
		cs[i].unsupported, cs[i].failures = !knows(command), 0
	}
}

// retryFailed asks again for what was put aside after failures that may have passed.
func (cs *chores) retryFailed() {
	for i := range cs {
		if c := &cs[i]; c.putAside() && !c.unsupported {
			c.wanted, c.failures = true, 0
		}
	}
}

// Chore returns the next request that the device's identity, settings or status call for.
func (in *Instrument) Chore(now time.Time) (hart.Request, bool) {
	for i, command := range choreOrder {
		c := in.chores[i]
		if c.wanted && (command != hart.ReadAdditionalStatus || now.Sub(c.triedAt) >= statusSpacing) {
			return hart.Request{Command: command}, true
		}
	}
	if block := in.unreadCategories(); block != nil {
		return block.Request(), true
	}
	return hart.Request{}, false
}

// Routine returns the request that looks into a flag that stays set, and when it
// is due. Polling clears no flag, so a further change shows only by asking.
func (in *Instrument) Routine() (request hart.Request, due time.Time, ok bool) {
	consider := func(command hart.Command) {
		c := in.chores.of(command)
		if at := c.triedAt.Add(routineEvery); !c.putAside() && !c.wanted && (!ok || at.Before(due)) {
			request, due, ok = hart.Request{Command: command}, at, true
		}
	}
	if in.status&hart.MoreStatus != 0 || in.hasAdditionalAlarm() || in.profile.HasStates() {
		consider(hart.ReadAdditionalStatus)
	}
	if in.status&hart.ConfigChanged != 0 {
		if in.identity.HasCounter {
			consider(hart.ReadIdentity)
		} else {
			consider(hart.ReadLabel)
		}
	}
	return request, due, ok
}

// AskAddress has the device asked for its poll address, and reports false where it cannot be.
func (in *Instrument) AskAddress() bool {
	if in.identity.Revision >= 6 {
		in.chores.want(hart.ReadLoopConfig)
	}
	return in.AddressPending()
}

// AddressPending reports whether the device is about to be asked for its poll address.
func (in *Instrument) AddressPending() bool { return in.chores.isWanted(hart.ReadLoopConfig) }
