package engine

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func (f *fake) mustRun(t *testing.T, request proto.Message) *pb.AuditRecord {
	t.Helper()
	record, err := f.run(request)
	Must(t, err)
	return record
}

// holdTo previews a request, and holds later ones to that preview as it comes back from JSON.
func (f *fake) holdTo(t *testing.T, request proto.Message) {
	t.Helper()
	change, err := f.prepare(request)
	Must(t, err)
	encoded, err := protojson.MarshalOptions{EmitUnpopulated: true}.Marshal(&pb.Preview{Changes: change.Preview().GetChanges()})
	Must(t, err)
	f.preview = new(pb.Preview)
	Must(t, protojson.Unmarshal(encoded, f.preview))
}

func TestAValueIsJudgedByWhatTheDeviceHolds(t *testing.T) {
	for name, c := range map[string]struct {
		fault        fault
		deviceSets   string
		want, detail string
	}{
		"taken":                      {want: "APPLIED pv_damping:0.5>2>2*"},
		"adjusted":                   {deviceSets: "4", want: "APPLIED pv_damping:0.5>2>4*", detail: "has set 4 in place of 2"},
		"ignored":                    {deviceSets: "0.5", want: "REJECTED pv_damping:0.5>2>0.5", detail: "still holds the old value"},
		"refused":                    {fault: refused, want: "REJECTED pv_damping:0.5>2>0.5", detail: "response code 7"},
		"taken, with its reply lost": {fault: lostReply, want: "APPLIED pv_damping:0.5>2>2*", detail: "the reply was lost"},
		"lost on its way":            {fault: lostRequest, want: "REJECTED pv_damping:0.5>2>0.5", detail: "safe to try again"},
		"taken just before a crash":  {fault: crashAfter, want: "APPLIED pv_damping:0.5>2>2*", detail: "the gateway stopped"},
		"prevented by a crash":       {fault: crashBefore, want: "REJECTED pv_damping:0.5>2>0.5", detail: "the gateway stopped"},
	} {
		f := newFake()
		f.faults = failing(writeDamping, c.fault)
		if c.deviceSets != "" {
			f.setAfter(writeDamping, "pv_damping", c.deviceSets)
		}
		record := f.mustRun(t, writeOf("pv_damping", "2"))
		Equal(t, name, summary(record), c.want)
		Contains(t, record.GetDetail(), c.detail)
	}
}

func TestARefusalCountsOnlyIfTheDeviceDoesNotHoldTheValue(t *testing.T) {
	f := newFake()
	f.faults = func(c hart.Command) fault {
		if c != writeDamping {
			return noFault
		}
		f.set("pv_damping", "2") // as by the first try of a server that repeats
		return refused
	}
	Equal(t, "the record", summary(f.mustRun(t, writeOf("pv_damping", "2"))), "APPLIED pv_damping:0.5>2>2*")
}

func TestAValueThatALaterCommandUndoesIsNotApplied(t *testing.T) {
	for kind, requestOf := range bothKinds {
		for _, met := range []fault{noFault, crashAfter} {
			f := newFake()
			f.setAfter(writeDamping, "message", "")
			f.faults = failing(writeDamping, met)
			record := f.mustRun(t, requestOf("message", "M", "pv_damping", "2"))
			Equal(t, fmt.Sprint(kind, " with ", met), summary(record), "PARTIAL message:>M> pv_damping:0.5>2>2*")
		}
	}
}

func TestAValueThatCannotBeReadAfterALaterCommandIsNotVouchedFor(t *testing.T) {
	for kind, want := range map[string]string{"write": "UNKNOWN", "restore": "PARTIAL"} {
		f := newFake()
		f.after = func(c hart.Command) {
			if c == writeDamping {
				f.faults = failing(hart.ReadMessage, lostRequest)
			}
		}
		record := f.mustRun(t, bothKinds[kind]("message", "M", "pv_damping", "2"))
		Equal(t, kind, summary(record), want+" message:>M>* pv_damping:0.5>2>2*")
	}
}

func TestAfterACrashAValueThatWasHeldMustStillBe(t *testing.T) {
	for kind, requestOf := range bothKinds {
		f := newFake()
		f.setAfter(writeMessage, "pv_upper_range", "100")
		f.faults = failing(writeMessage, crashAfter)
		Equal(t, kind, f.mustRun(t, requestOf("message", "M", "pv_upper_range", "10")).GetOutcome(), pb.Outcome_OUTCOME_PARTIAL)
	}
}

func TestAVolatileNumberMustHaveComeHalfTheWay(t *testing.T) {
	for held, want := range map[string]pb.Outcome{
		"30": pb.Outcome_OUTCOME_APPLIED, "31": pb.Outcome_OUTCOME_APPLIED, "10": pb.Outcome_OUTCOME_REJECTED, "11": pb.Outcome_OUTCOME_REJECTED,
	} {
		f := modelFake(t, "stratos-pro-a211-ph")
		minute := f.description.Profile.Parameter("clock.minute")
		f.set(minute.Name, "10")
		f.setAfter(minute.Write.Command, minute.Name, held)
		Equal(t, "the minute read back as "+held, f.mustRun(t, writeOf(minute.Name, "30")).GetOutcome(), want)
	}
}

func modelFake(t *testing.T, name string) *fake {
	t.Helper()
	d, err := sim.NewModel(profile.Builtin().Named(name), 1, 1)
	Must(t, err)
	return fakeOf(d)
}

func TestTheEngineChecksRoles(t *testing.T) {
	for _, c := range []struct {
		role    pb.Role
		request proto.Message
		want    string
	}{
		{pb.Role_ROLE_READER, writeOf("message", "M"), "writer role"},
		{pb.Role_ROLE_READER, restoreOf("message", ""), "writer role"},
		{pb.Role_ROLE_WRITER, &pb.RunActionRequest{Name: "reset"}, "admin role"},
		{pb.Role_ROLE_WRITER, &pb.SendCommandRequest{Command: new(uint32(12))}, "admin role"},
	} {
		f := newFake()
		f.role = c.role
		_, err := f.run(c.request)
		Fails(t, err, c.want)
		Equal(t, "anything was stored or sent", f.intent != nil || f.arrived != nil, false)
	}
}

func TestAChangeIsHeldToItsPreview(t *testing.T) {
	for kind, requestOf := range bothKinds {
		for name, c := range map[string]struct {
			meanwhile func(*fake)
			want      string
		}{
			"nothing":          {func(*fake) {}, ""},
			"another setting":  {func(f *fake) { f.set("descriptor", "X") }, ""},
			"a value it shows": {func(f *fake) { f.set("pv_damping", "7") }, `pv_damping has changed since the preview: it is "7", and not "0.5"`},
			"a value it held":  {func(f *fake) { f.set("message", "X") }, "message has changed since the preview"},
		} {
			t.Run(kind+" after "+name, func(t *testing.T) {
				f := newFake()
				request := requestOf("message", "", "pv_damping", "2")
				f.holdTo(t, request)
				Equal(t, "the preview has stored or sent something", f.intent != nil || f.arrived != nil, false)
				c.meanwhile(f)
				_, err := f.run(request)
				if c.want == "" {
					Must(t, err)
					return
				}
				Fails(t, err, c.want)
				Equal(t, "the kind", failure.KindOf(err), failure.Interrupted)
				Equal(t, "commands", len(f.arrived), 0)
			})
		}
	}
}

func TestAPreviewHoldsTheUnitAndTheRequestedValueToo(t *testing.T) {
	f := newFake()
	f.holdTo(t, writeOf("pv_lower_range", "1"))
	_, err := f.run(writeOf("pv_lower_range", "2"))
	Fails(t, err, `"2" would be written, and the preview showed "1"`)
	f.device.Answer(hart.Request{Command: 44, Data: []byte{8}}, hart.Secondary, time.Now())
	_, err = f.run(writeOf("pv_lower_range", "1"))
	Fails(t, err, "a unit has been changed", "mbar")
}

func TestARestoreLeavesWhatSomeoneChangesWhileItRuns(t *testing.T) {
	f := newFake()
	request := restoreOf("message", "M", "pv_damping", "0.5")
	f.holdTo(t, request)
	f.setAfter(writeMessage, "pv_damping", "7")
	record := f.mustRun(t, request)
	Equal(t, "the record", summary(record), "PARTIAL message:>M>M* pv_damping:7>0.5>7")
	Contains(t, record.GetLeftToDo()[0].GetReason(), "changed since the preview")
	Equal(t, "observed", linesOf(f.observed), "pv_damping:0.5>>7")
}

func TestAFullDiskMidwayDoesNotSayThatNothingWasSent(t *testing.T) {
	for kind, requestOf := range bothKinds {
		f := newFake()
		f.after = func(hart.Command) { f.faults = failing(0, refused) }
		record := f.mustRun(t, requestOf("pv_unit", "mbar", "pv_upper_range", "5000"))
		Equal(t, kind, record.GetOutcome(), pb.Outcome_OUTCOME_PARTIAL)
		Contains(t, record.GetDetail(), "the remaining commands were not sent", "the disk is full")
		Equal(t, "commands", len(f.arrived), 1)
	}
}

func TestAPanicEndsOnlyItsOwnChange(t *testing.T) {
	f := newFake()
	f.after = func(hart.Command) { panic("a bug") }
	record := f.mustRun(t, restoreOf("message", "M"))
	Equal(t, "in a commit", record.GetOutcome(), pb.Outcome_OUTCOME_UNKNOWN)

	f.faults = func(hart.Command) fault { panic("a bug") }
	_, err := f.run(restoreOf("message", "N"))
	Fails(t, err, "a bug")
	outcome, err := Settle(t.Context(), f.parts(f.intent))
	Must(t, err)
	Equal(t, "in settling", outcome.Outcome, pb.Outcome_OUTCOME_UNKNOWN)
}

func TestANegativeDurationIsRefused(t *testing.T) {
	f := modelFake(t, "stratos-pro-a211-ph")
	_, err := f.run(writeOf("out1.a.filter_time", "-5"))
	Fails(t, err, "out1.a.filter_time")
	Equal(t, "the kind", failure.KindOf(err), failure.Invalid)
}

func TestTheEffectsOfAFactoryResetAreTheCallers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := modelFake(t, "memotrans-mt201")
		reset := f.description.Profile.Action("factory_reset")
		f.set("message", "MINE")
		f.mustRun(t, writeOf("message", "MINE"))

		var reads []hart.Command
		restarted := time.Now().Add(20 * time.Second)
		f.faults = func(c hart.Command) fault {
			if c == 0 || c == reset.Command {
				return noFault
			}
			reads = append(reads, c)
			return map[bool]fault{true: lostRequest}[time.Now().Before(restarted)]
		}
		change, err := f.prepare(&pb.RunActionRequest{Name: reset.Name})
		Must(t, err)
		Equal(t, "readings before it", len(reads), 0)
		outcome, err := change.Commit(context.WithoutCancel(t.Context()))
		Must(t, err)
		Equal(t, "the outcome", outcome.Outcome, pb.Outcome_OUTCOME_APPLIED)
		Equal(t, "its changes", strings.HasPrefix(linesOf(change.session.Record.GetChanges()), "message:MINE>>"), true)
		Equal(t, "the blocks read", fmt.Sprint(slices.Compact(reads)), "[12]")
		Equal(t, "observed", linesOf(f.observed), "")
	})
}
