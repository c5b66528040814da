package engine

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/hartgate/hartgate/internal/control/backup"
	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/devices/profile"
)

// This file keeps a session's knowledge of its device current with as few readings as will do.

// age is what has happened since a block was read.
type age uint8

const (
	upToDate age = iota
	// maybeStale is after a command that is not known to change the block. Profiles do not know every effect.
	maybeStale
	// stale is after a command that writes the block or is known to affect it, and before the first reading.
	stale
)

var errNotReadBack = errors.New("the change stopped before it was read back")

type blockStatus struct {
	age        age
	gap        error // why the latest reading has no data, as when the device refuses the block
	isAffected bool  // a command has been sent that writes or affects it
}

func (s *session) statusOf(block *profile.Block) *blockStatus {
	if s.blocks[block] == nil {
		s.blocks[block] = &blockStatus{age: stale}
	}
	return s.blocks[block]
}

// read reads a block now. It fails on silence, and notes a gap in the device's answers without failing.
// At a block's first reading, what others have changed in it is recorded as theirs.
func (s *session) read(ctx context.Context, block *profile.Block) error {
	err := s.fetch(ctx, block)
	if err == nil && s.before.Data(block) == nil {
		s.takeAsBefore(ctx, block)
	}
	return err
}

func (s *session) fetch(ctx context.Context, block *profile.Block) error {
	data, err := s.Device.Read(ctx, block.Query)
	if err != nil && !backup.IsGap(err) {
		return fmt.Errorf("cannot read %s: %w", block.Parameters[0].Name, err)
	}
	s.now.Note(block, data, err)
	status := s.statusOf(block)
	status.age = upToDate
	status.gap = err
	s.last = block
	return nil
}

func (s *session) takeAsBefore(ctx context.Context, block *profile.Block) {
	data := s.now.Data(block)
	if data != nil {
		s.Baseline.Compare(ctx, block, data)
		s.before.Note(block, data, nil)
	}
}

// refresh reads those of some blocks whose readings have reached an age.
func (s *session) refresh(ctx context.Context, from age, blocks ...*profile.Block) error {
	for _, block := range blocks {
		if s.statusOf(block).age < from {
			continue
		}
		err := s.read(ctx, block)
		if err != nil {
			return err
		}
	}
	return nil
}

// need fails if the device has not given a parameter's block at the latest reading.
func (s *session) need(p *profile.Parameter) error {
	gap := s.statusOf(p.Block).gap
	if gap != nil {
		return fmt.Errorf("cannot read %s: %w", p.Name, gap)
	}
	return nil
}

// readBack reads those of some blocks again that a command has come after, and forgets the ones that cannot be read now.
// A block that the device did not give before is left out, since there is nothing to compare it with.
func (s *session) readBack(ctx context.Context, blocks []*profile.Block) {
	for _, block := range blocks {
		if s.before.Data(block) != nil {
			_ = s.refresh(ctx, maybeStale, block) // the record then lacks the block's values
		}
	}
	s.forget(maybeStale)
}

// readAgainstBaseline reads blocks, and takes their baselines for what they held before.
func (s *session) readAgainstBaseline(ctx context.Context, blocks ...*profile.Block) error {
	for _, block := range blocks {
		s.before.Note(block, s.Baseline.Known(ctx, block), nil)
		err := s.fetch(ctx, block)
		if err != nil {
			return err
		}
	}
	return nil
}

// recordExternalChanges has a block's differences since the change began recorded as someone else's,
// unless one of the change's own commands is known to affect the block. It reports whether there are any.
func (s *session) recordExternalChanges(ctx context.Context, block *profile.Block) bool {
	differences := edit.Differences(s.now.Device, block, s.before.Data(block), s.now.Data(block))
	if differences == nil || s.statusOf(block).isAffected {
		return false
	}
	s.takeAsBefore(ctx, block)
	return true
}

// noteCommand ages the readings after a command that is known to change some blocks, and may change those for which a function says so.
func (s *session) noteCommand(affected []*profile.Block, mayChange func(*profile.Block) bool) {
	s.last = nil
	for block, status := range s.blocks {
		switch {
		case slices.Contains(affected, block):
			status.age = stale
			status.isAffected = true
		case mayChange(block):
			status.age = max(status.age, maybeStale)
		}
	}
}

func anyBlock(*profile.Block) bool { return true }

// forget drops the readings that have reached an age, so that the record shows no value that may no longer hold.
func (s *session) forget(from age) {
	for block, status := range s.blocks {
		if status.age >= from {
			s.now.Note(block, nil, errNotReadBack)
		}
	}
}

// hasReadAffected reports whether each block that a command is known to change has been read since.
func (s *session) hasReadAffected() bool {
	for block, status := range s.blocks {
		wasGiven := s.before.Data(block) != nil
		if status.isAffected && wasGiven && s.now.Data(block) == nil {
			return false
		}
	}
	return true
}

func (s *session) changedBlocks() map[string][]byte {
	changed := map[string][]byte{}
	for block := range s.blocks {
		data := s.now.Data(block)
		if data != nil && !bytes.Equal(data, s.before.Data(block)) {
			changed[block.Key()] = data
		}
	}
	return changed
}

// valueIn is a parameter's value in a state. One that is not known is absent.
func valueIn(state *backup.State, p *profile.Parameter) profile.Value {
	return edit.ValueIn(p, state.Data(p.Block), state.Live())
}

// addBlocks appends the blocks that are not in the list yet.
func addBlocks(blocks []*profile.Block, more ...*profile.Block) []*profile.Block {
	for _, block := range more {
		if !slices.Contains(blocks, block) {
			blocks = append(blocks, block)
		}
	}
	return blocks
}
