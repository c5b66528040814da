package control

import (
	"context"
	"fmt"
	"slices"

	"github.com/hartgate/hartgate/internal/control/backup"
	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/devices/profile"
)

// age is what has happened since a block was read.
type age uint8

const (
	upToDate age = iota
	// overtaken is after a command that is not known to change the block. Profiles do not know every effect.
	overtaken
	// outdated is after a command that writes the block or is known to affect it, and before the first reading.
	outdated
)

// survey keeps a restore's knowledge of its device current with as few readings as will do.
type survey struct {
	session *session
	state   *backup.State
	ages    map[*profile.Block]age
	last    *profile.Block // read last, with nothing sent since
}

func newSurvey(s *session) *survey {
	return &survey{session: s, state: backup.NewState(s.target.Description), ages: map[*profile.Block]age{}}
}

func (v *survey) ageOf(block *profile.Block) age {
	a, isRead := v.ages[block]
	if !isRead {
		return outdated
	}
	return a
}

// renew reads a block unless its reading is younger than the given age.
func (v *survey) renew(ctx context.Context, block *profile.Block, from age) error {
	if v.ageOf(block) < from {
		return nil
	}
	return v.read(ctx, block)
}

// read fails only if the restore cannot go on. A gap in the device's answers is noted in the state.
func (v *survey) read(ctx context.Context, block *profile.Block) error {
	read := v.session.readAfter
	if v.session.touched(block) == nil {
		read = v.session.readBefore
	}
	data, err := read(ctx, block)
	if err != nil && !backup.IsGap(err) {
		return fmt.Errorf("cannot read %s: %w", block.Parameters[0].Name, err)
	}
	v.state.Note(block, data, err)
	v.ages[block] = upToDate
	v.last = block
	return nil
}

// noteSending ages the readings for a command that changes some parameters of a block.
func (v *survey) noteSending(changing edit.Step) {
	v.last = nil
	// A name or an address changes no other kind of setting, which spares a long reading at the very end.
	isNaming := !slices.ContainsFunc(changing, func(e *edit.Edit) bool { return !isIdentity(e.Parameter) })
	for block, a := range v.ages {
		if !isNaming || slices.ContainsFunc(block.Parameters, isIdentity) {
			v.ages[block] = max(a, overtaken)
		}
	}
	for _, block := range addBlocks(reachOf(v.session.profile(), changing), changing.Block()) {
		if b := v.session.touched(block); b != nil {
			v.ages[block] = outdated
			b.isReached = true
			b.after = nil
		}
	}
}

// forgetOutdated drops the readings that a command has made worthless, when the device can no longer be asked.
func (v *survey) forgetOutdated(why error) {
	for block, a := range v.ages {
		if a == outdated {
			v.state.Note(block, nil, why)
		}
	}
}

func isIdentity(p *profile.Parameter) bool { return p.Restore == profile.RestoreIdentity }
