// Package backup reads a device's configuration as a backup, and compares a device with one. It never changes a device.
package backup

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/loop/link"
	"github.com/hartgate/hartgate/internal/plant"
	"github.com/hartgate/hartgate/internal/plant/parameters"
)

// Reader reads blocks from a device, or from what is kept of them.
type Reader interface {
	Fetch(context.Context, plant.Target, []profile.Query, parameters.Options) (parameters.Answer, error)
}

// settings lists the parameters that a backup of a device holds.
func settings(d *devices.Description) []*profile.Parameter {
	all, _ := d.Profile.Select(d.Identity.Revision, nil) // it fails only on a name, and none is given
	return slices.DeleteFunc(all, func(p *profile.Parameter) bool { return !p.IsSetting() })
}

// Blocks lists the blocks that a backup of a device needs, in the profile's order.
func Blocks(d *devices.Description) []*profile.Block { return blocksOf(d.Profile, settings(d)) }

// blocksOf lists the blocks that hold some parameters, and what gives those their meaning.
func blocksOf(of *profile.Profile, wanted []*profile.Parameter) []*profile.Block {
	isNeeded := map[*profile.Block]bool{}
	for _, p := range wanted {
		isNeeded[p.Block] = true
		for _, d := range p.Dependencies {
			isNeeded[d.On.Block] = true
			if d.While != nil {
				isNeeded[d.While.Parameter.Block] = true
			}
		}
	}
	return slices.DeleteFunc(slices.Clone(of.Blocks), func(b *profile.Block) bool { return !isNeeded[b] })
}

// IsGap reports whether a block's error concerns that block alone, so that a backup or a restore goes on without it:
// the device cannot give it, has refused it, or has answered with something damaged. Silence and "busy" are no gaps.
func IsGap(err error) bool {
	_, isWrongReply := errors.AsType[profile.WrongReply](err)
	isFinalRefusal := failure.IsRefusal(err) && failure.KindOf(err) != failure.Unavailable
	return isFinalRefusal || isWrongReply || errors.Is(err, link.ErrGarbled) || errors.Is(err, parameters.ErrNoAddress) || errors.Is(err, parameters.ErrUnreadable)
}

// Take reads a device's settings, and names those that it has to leave out. It fails if the device
// stops answering. But for its time, the backup follows from the blocks alone.
func Take(ctx context.Context, reader Reader, t plant.Target, o parameters.Options) (*pb.GetBackupResponse, error) {
	state, progress, err := fetch(ctx, reader, t, Blocks(t.Description), o)
	response := &pb.GetBackupResponse{Progress: progress}
	if state == nil {
		return response, err
	}
	backup := &pb.Backup{
		DeviceId: t.Device.GetId(), Tag: t.Device.GetTag(), Model: t.Model, DeviceType: uint32(t.Identity.ID.Type()),
		Time:   timestamppb.New(time.Now().Truncate(time.Millisecond)),
		Values: map[string]*structpb.Value{}, Units: map[string]string{}, Omitted: map[string]string{},
	}
	for _, p := range settings(t.Description) {
		add(backup, p, state)
	}
	if len(backup.GetValues()) == 0 {
		return response, failure.WrongState.Errorf("the device gives none of its settings: %s", backup.GetOmitted()[settings(t.Description)[0].Name])
	}
	response.Backup = backup
	return response, nil
}

// add puts a setting into a backup, or the reason why it is left out.
func add(backup *pb.Backup, p *profile.Parameter, state *State) {
	v, err := settingIn(state, p)
	if err != nil {
		backup.Omitted[p.Name] = err.Error()
		return
	}
	backup.Values[p.Name] = parameters.Message(v)
	if unit := state.Unit(p); unit != p.Unit {
		backup.Units[p.Name] = unit
	}
	_, unwritable := p.Check(v, state.Live()...)
	if p.ByHand || unwritable != nil {
		backup.ReadOnly = append(backup.ReadOnly, p.Name)
	}
}

// unread begins the reason for leaving out a setting that the device may well have, as opposed to one that it lacks.
const unread = "it could not be read: "

// settingIn fails unless a parameter is a setting at present, and has a value.
func settingIn(state *State, p *profile.Parameter) (profile.Value, error) {
	v, err := state.Value(p)
	switch {
	case isWithheld(err):
		return v, fmt.Errorf("%s%w", unread, err)
	case err != nil:
		return v, err
	case v.IsAbsent():
		return v, errors.New("the device holds no valid value")
	}
	s := p.SettingWhile
	if s == nil || state.isIn(s) {
		return v, nil
	}
	_, err = state.Value(s.Parameter)
	if isWithheld(err) {
		return v, fmt.Errorf("%sit depends on %s: %w", unread, s.Parameter.Name, err)
	}
	return v, fmt.Errorf("it is a setting only while %s is %s", s.Parameter.Name, s.Is)
}

// isWithheld reports whether an error leaves open if the device has the value.
func isWithheld(err error) bool { return IsGap(err) && !failure.IsLack(err) }

// fetch reads blocks, and fails on silence. There is no state until all have been read.
func fetch(ctx context.Context, reader Reader, t plant.Target, blocks []*profile.Block, o parameters.Options) (*State, *pb.Progress, error) {
	queries := make([]profile.Query, len(blocks))
	for i, block := range blocks {
		queries[i] = block.Query
	}
	answer, err := reader.Fetch(ctx, t, queries, o)
	if err != nil {
		return nil, answer.Progress(), err
	}
	state := NewState(t.Description)
	for _, block := range blocks {
		reading := answer.Blocks[block.Key()]
		if reading.Err != nil && !IsGap(reading.Err) {
			return nil, answer.Progress(), failure.KindOf(reading.Err).Errorf("cannot read %s: %v", block.Parameters[0].Name, reading.Err)
		}
		state.Note(block, reading.Data, reading.Err)
	}
	if !answer.Complete() {
		return nil, answer.Progress(), nil
	}
	return state, answer.Progress(), nil
}

// Compare says where a device differs from a backup, and what could not be compared. Once all has been read, it also returns the device's state.
func Compare(ctx context.Context, reader Reader, t plant.Target, r *pb.CompareBackupRequest, o parameters.Options) (*pb.CompareBackupResponse, *State, error) {
	goal, err := NewGoal(t.Description, r.GetBackup(), r.GetIncludeIdentity())
	if err != nil {
		return nil, nil, err
	}
	state, progress, err := fetch(ctx, reader, t, goal.Blocks(), o)
	response := &pb.CompareBackupResponse{Progress: progress}
	if state == nil {
		return response, nil, err
	}
	response.Omitted = map[string]string{}
	for _, e := range goal.Settings {
		_, err = state.Value(e.Parameter)
		switch {
		case err != nil:
			response.Omitted[e.Parameter.Name] = err.Error()
		case !state.Holds(e):
			state.NoteBefore(e)
			response.Differences = append(response.Differences, e.Change)
		}
	}
	for _, left := range goal.Unknown(state) {
		response.Omitted[left.GetName()] = left.GetReason()
	}
	return response, state, nil
}
