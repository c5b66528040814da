package control

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/plant/parameters"
)

func transmitter() *devices.Description {
	identity := hart.Identity{ID: hart.DeviceID{0x26, 1}, Revision: 7}
	return &devices.Description{Identity: identity, Profile: profile.Builtin().Match(identity)}
}

// damped is a reply to command 15 with a damping, which is given as a float's bytes.
func damped(seconds string) []byte { return Hex("00 00 07 41200000 00000000" + seconds + "00 FA 00") }

func TestAStepIsJudgedByWhatTheDeviceHolds(t *testing.T) {
	const half, two, four, nearestPossible = "3F000000", "40000000", "40800000", 8
	for name, c := range map[string]struct {
		x    exchanged
		kind failure.Kind
		note string
	}{
		"taken":                         {exchanged{after: damped(two)}, failure.None, ""},
		"adjusted":                      {exchanged{after: damped(four)}, failure.None, "pv_damping: the device has set 4 in place of 2"},
		"adjusted to the old value":     {exchanged{after: damped(half), code: nearestPossible}, failure.None, "has set 0.5 in place of 2"},
		"ignored":                       {exchanged{after: damped(half)}, failure.WrongState, ""},
		"taken, with its reply lost":    {exchanged{after: damped(two), isLost: true}, failure.None, "the reply was lost"},
		"lost on its way to the device": {exchanged{after: damped(half), isLost: true}, failure.Unavailable, ""},
	} {
		edits, err := edit.Read(transmitter(), map[string]*structpb.Value{"pv_damping": structpb.NewNumberValue(2)})
		Must(t, err)
		c.x.before = damped(half)
		notes, err := verify(transmitter(), edits, c.x)
		Equal(t, name+", the failure", failure.KindOf(err), c.kind)
		Equal(t, name+", applied", edits[0].Change.GetApplied(), c.kind == failure.None)
		Equal(t, name+", has notes", notes != nil, c.note != "")
		Contains(t, strings.Join(notes, ". "), c.note)
	}
}

func TestOnlyAValueThatMovesOnSkipsTheCheck(t *testing.T) {
	identity := hart.Identity{ID: hart.DeviceID{0x61, 0xE7}, Revision: 6}
	stratos := &devices.Description{Identity: identity, Profile: profile.Builtin().Match(identity)}
	// Replies to command 173 start with the milliseconds and the minute. It is 10 before, and 30 is written.
	for _, c := range []struct {
		name, after string
		isApplied   bool
	}{
		{"clock.minute", "0000 1E", true},
		{"clock.minute", "0000 1F", true},
		{"clock.minute", "0000 0A", false},
		{"clock.minute", "0000 0B", false},
		{"clock.milliseconds", "03E8 0A", true},
	} {
		edits, err := edit.Read(stratos, map[string]*structpb.Value{c.name: structpb.NewNumberValue(30)})
		Must(t, err)
		_, err = verify(stratos, edits, exchanged{before: Hex("03E8 0A"), after: Hex(c.after)})
		Equal(t, c.name+" read back as "+c.after, err == nil, c.isApplied)
	}
}

func TestTheOutcomeOfAWrite(t *testing.T) {
	protected := parameters.Refusal{Command: 34, Code: hart.WriteProtected}
	for _, c := range []struct {
		stopped    error
		hasChanged bool
		outcome    pb.Outcome
		kind       failure.Kind
	}{
		{nil, true, pb.Outcome_OUTCOME_APPLIED, failure.None},
		{protected, false, pb.Outcome_OUTCOME_REJECTED, failure.WrongState},
		{protected, true, pb.Outcome_OUTCOME_PARTIAL, failure.WrongState},
		{loop.ErrOffline, false, pb.Outcome_OUTCOME_REJECTED, failure.Unavailable},
		{loop.ErrOffline, true, pb.Outcome_OUTCOME_PARTIAL, failure.Interrupted},
		{fmt.Errorf("tag: %w", errUnknown), true, pb.Outcome_OUTCOME_UNKNOWN, failure.Uncertain},
	} {
		outcome, kind := outcomeOfWrite(c.stopped, c.hasChanged)
		Equal(t, fmt.Sprint("the outcome after ", c.stopped), outcome, c.outcome)
		Equal(t, fmt.Sprint("the kind after ", c.stopped), kind, c.kind)
	}
}

func TestOnlyAnAppliedRecordHasNoError(t *testing.T) {
	Must(t, verdict(&pb.AuditRecord{Outcome: pb.Outcome_OUTCOME_APPLIED}))
	Fails(t, verdict(&pb.AuditRecord{Outcome: pb.Outcome_OUTCOME_PENDING}), "not been recorded yet")
	record := &pb.AuditRecord{Outcome: pb.Outcome_OUTCOME_PARTIAL, Detail: "half"}
	notApplied, _ := errors.AsType[*NotApplied](verdict(record))
	Equal(t, "the error's record", notApplied.Record, record)
}

func TestTheFateOfAValueAfterACrash(t *testing.T) {
	p := transmitter().Profile.Parameter("pv_upper_range")
	for name, c := range map[string]struct {
		requested  float64
		unitBefore string
		held       float64
		unit       string
		want       fate
	}{
		"the requested value":             {20, "", 20, "bar", taken},
		"nearly that":                     {20, "", 20.1, "bar", taken},
		"the old value":                   {20, "", 10, "bar", untouched},
		"someone else's":                  {20, "", 15, "bar", unclear},
		"nothing to change":               {10, "", 15, "bar", needless},
		"the same number in the old unit": {10, "psi", 10, "psi", untouched},
		"the same number in the new unit": {10, "psi", 10, "bar", taken},
		"the old value, converted":        {10, "psi", 0.69, "bar", untouched},
	} {
		line := &pb.Change{Before: structpb.NewNumberValue(10), Requested: structpb.NewNumberValue(c.requested), Unit: "bar", UnitBefore: c.unitBefore}
		Equal(t, name, settleValue(p, line, profile.Number(c.held), c.unit), c.want)
		Equal(t, name+", applied", line.GetApplied(), c.want == taken)
		Equal(t, name+", shown in the caller's record", line.GetAfter() != nil, c.want == taken || c.want == untouched)
	}
}

func TestARequestExplainsOnlyWhatItCanHaveChanged(t *testing.T) {
	named := transmitter().Profile.Parameter
	converted := &pb.Change{UnitBefore: "psi"}
	for _, c := range []struct {
		written, differs string
		change           *pb.Change
		isLate, want     bool
	}{
		{"tag", "tag", nil, true, true},
		{"tag", "descriptor", nil, false, false},
		{"tag", "message", nil, false, false},
		{"pv_unit", "pv_upper_range", converted, true, true},
		{"pv_unit", "pv_damping", nil, false, false},
		{"pv_damping", "write_protect", nil, false, true},
		{"pv_damping", "write_protect", nil, true, false},
	} {
		why := cause{written: []*profile.Parameter{named(c.written)}, isLate: c.isLate}
		Equal(t, fmt.Sprint(c.written, " explains ", c.differs, ", late ", c.isLate), why.explains(named(c.differs), c.change), c.want)
	}
}
