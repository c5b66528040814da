package gateway_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func (r *rig) keypad(d *sim.Device, name string, v profile.Value) {
	r.do(func() {
		Must(r.t, d.Set(name, v))
		d.Changed()
	})
}

func commandsOf(record *pb.AuditRecord) string {
	var all []string
	for _, c := range record.GetCommands() {
		all = append(all, fmt.Sprintf("%d:%s", c.GetCommand(), c.GetRequest()))
	}
	return strings.Join(all, " ")
}

func (r *rig) observed() (records []*pb.AuditRecord) {
	return get(r, "/v1/audit?outcome=OUTCOME_OBSERVED", new(pb.ListAuditRecordsResponse)).GetRecords()
}

func TestAfterACrashAHandheldsEditInTheSameBlockIsObservedAndFollowsTheWrite(t *testing.T) {
	t.Parallel()
	devices := transmitter(7)
	run(t, devices, func(t *testing.T, r *rig) {
		intent := r.write(patch, `{"validateOnly": true, "values": {"pv_damping": 2}}`)
		intent.Commands = []*pb.SentCommand{{Command: 34, Request: "40000000"}}
		r.leaveOpen(intent)
		r.keypad(devices[0], "pv_damping", profile.Number(2))
		r.keypad(devices[0], "pv_upper_range", profile.Number(8))
		r.start()
		Equal(t, "trail", r.trail(""), "APPLIED pv_damping:0.5>2>2; OBSERVED pv_upper_range:10>>8")
		Equal(t, "follows", r.observed()[0].GetFollows(), "open")
		Equal(t, "bytes", commandsOf(get(r, "/v1/audit/open", new(pb.AuditRecord))), "34:40000000")
	})
}

func TestAfterACrashAThirdValueIsNotTheCallers(t *testing.T) {
	t.Parallel()
	devices := transmitter(7)
	run(t, devices, func(t *testing.T, r *rig) {
		r.leaveOpen(r.write(patch, `{"validateOnly": true, "values": {"pv_damping": 2}}`))
		r.keypad(devices[0], "pv_damping", profile.Number(7))
		r.start()
		Equal(t, "trail", r.trail(""), "UNKNOWN pv_damping:0.5>2>; OBSERVED pv_damping:0.5>>7")
	})
}

func TestAnInterruptedRawCommandStaysTheCallers(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		held float64
		want string
	}{
		{258, "APPLIED final_assembly_number:0>>258"},
		{0, "UNKNOWN"},
		{999, "UNKNOWN; OBSERVED final_assembly_number:0>>999"},
	} {
		devices := transmitter(7)
		run(t, devices, func(t *testing.T, r *rig) {
			r.leaveOpen(&pb.AuditRecord{
				Kind: pb.AuditKind_AUDIT_KIND_COMMAND, DeviceId: "fb07000001", Loop: "a", Actor: "admin", Time: timestamppb.Now(),
				Commands: []*pb.SentCommand{{Command: 19, Request: "000102"}},
			})
			if c.held != 0 {
				r.keypad(devices[0], "final_assembly_number", profile.Number(c.held))
			}
			r.start()
			Equal(t, "trail", r.trail(""), c.want)
			Equal(t, "bytes", commandsOf(get(r, "/v1/audit/open", new(pb.AuditRecord))), "19:000102")
			Equal(t, "writes", r.writes(), 0)
		})
	}
}

func TestAKeypadChangeBeforeTheReadBackIsNoEffectOfTheWrite(t *testing.T) {
	t.Parallel()
	const writeDamping hart.Command = 34
	devices := transmitter(7)
	run(t, devices, func(t *testing.T, r *rig) {
		r.onExchange(func(e *sim.Exchange) {
			if e.Request.Command == writeDamping {
				Must(t, devices[0].Set("pv_upper_range", profile.Number(8)))
			}
		})
		record := r.write(patch, values(`"pv_damping": 2`))
		time.Sleep(time.Minute)
		Equal(t, "trail", r.trail(""), "APPLIED pv_damping:0.5>2>2; OBSERVED pv_upper_range:10>>8")
		Equal(t, "follows", r.observed()[0].GetFollows(), record.GetId())
	})
}

func TestTheIntentOnDiskShowsEachCommandBeforeItIsSent(t *testing.T) {
	t.Parallel()
	run(t, transmitter(7), func(t *testing.T, r *rig) {
		var write sync.WaitGroup
		write.Go(func() { r.write(patch, values(`"pv_unit": "mbar", "pv_upper_range": 5000, "message": "M"`)) })
		checked := 0
		for range 600 {
			time.Sleep(50 * time.Millisecond)
			for _, request := range r.sent(hart.WriteMessage, 35, 44) {
				checked++
				Contains(t, commandsOf(get(r, "/v1/audit", new(pb.ListAuditRecordsResponse)).GetRecords()[0]), request)
			}
		}
		write.Wait()
		Equal(t, "commands", checked, 3)
	})
}

func TestTextThatTheDeviceHoldsWithOtherPaddingIsNotSentAgain(t *testing.T) {
	t.Parallel()
	run(t, transmitter(7), func(t *testing.T, r *rig) {
		const writeLongTag = 22
		r.write("POST /v1/devices/fb07000001/commands", fmt.Sprintf(`{"reason": "x", "command": %d, "hex": "%x"}`, writeLongTag, fmt.Sprintf("%-32s", "FT-7")))
		record := r.write(patch, values(`"long_tag": "FT-7"`))
		Contains(t, record.GetDetail(), "held these values already")
		Equal(t, "commands", commandsOf(record), "")
		Equal(t, "writes", r.writes(), 1)
	})
}

func TestAReloadWaitsForAChangeThatHasBegun(t *testing.T) {
	t.Parallel()
	for _, settings := range []string{"loops: [{name: a, port: a, retries: 5, " + loopSettings + "}]", "loops: [{name: b, port: b, " + loopSettings + "}]\nauth: {}"} {
		run(t, transmitter(7), func(t *testing.T, r *rig) {
			var write sync.WaitGroup
			write.Go(func() {
				status, answer := r.call(patch, values(`"message": "M", "pv_damping": 2, "descriptor": "D"`))
				Equal(t, answer, status, http.StatusOK)
			})
			for r.writes() == 0 {
				time.Sleep(10 * time.Millisecond)
			}
			r.reload(settings)
			Equal(t, "writes when the reload has ended", r.writes(), 3)
			write.Wait()
		})
	}
}

func TestAfterACrashTheSameNumberInAnotherUnitIsAnotherValue(t *testing.T) {
	t.Parallel()
	run(t, transmitter(7), func(t *testing.T, r *rig) {
		intent := r.write(patch, `{"validateOnly": true, "values": {"pv_unit": "mbar", "pv_upper_range": 10}}`)
		r.write(patch, values(`"pv_unit": "mbar"`))
		r.leaveOpen(intent)
		r.start()
		Equal(t, "record", summary(get(r, "/v1/audit/open", new(pb.AuditRecord))), "PARTIAL pv_unit:bar>mbar>mbar pv_upper_range:10>10>10000")
	})
}

func TestARawRangeWithTheSameNumbersInAnotherUnitIsTheCallers(t *testing.T) {
	t.Parallel()
	const writeRange, millibar = hart.Command(35), hart.UnitCode(8)
	devices := transmitter(7)
	run(t, devices, func(t *testing.T, r *rig) {
		// The simulated transmitter keeps its range in the PV's unit, and others take the one that is sent.
		r.onExchange(func(e *sim.Exchange) {
			if e.Request.Command == writeRange {
				devices[0].Variables[0].Unit = millibar
				Must(t, devices[0].Set("pv_upper_range", profile.Number(10)))
			}
		})
		record := r.write("POST /v1/devices/PT-001/commands", `{"reason": "x", "command": 35, "hex": "08 41200000 00000000"}`)
		Contains(t, summary(record), "APPLIED", "pv_upper_range:10>>10")
	})
}

func TestAfterACrashOnlyWhatTheProfileNamesIsAnEffect(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		intent *pb.AuditRecord
		want   string
	}{
		"an action that sets the range": {
			&pb.AuditRecord{Kind: pb.AuditKind_AUDIT_KIND_ACTION, Commands: []*pb.SentCommand{{Command: 36}}},
			"UNKNOWN pv_upper_range:10>>8; OBSERVED pv_damping:0.5>>7; OBSERVED final_assembly_number:0>>503999",
		},
		"a whole number, which no device rounds": {
			&pb.AuditRecord{Kind: pb.AuditKind_AUDIT_KIND_COMMAND, Commands: []*pb.SentCommand{{Command: 19, Request: "07a184"}}},
			"UNKNOWN; OBSERVED final_assembly_number:0>>503999; OBSERVED pv_upper_range:10>>8 pv_damping:0.5>>7",
		},
	} {
		devices := transmitter(7)
		run(t, devices, func(t *testing.T, r *rig) {
			c.intent.DeviceId, c.intent.Loop, c.intent.Time = "fb07000001", "a", timestamppb.Now()
			r.leaveOpen(c.intent)
			r.keypad(devices[0], "pv_upper_range", profile.Number(8))
			r.keypad(devices[0], "pv_damping", profile.Number(7))
			r.keypad(devices[0], "final_assembly_number", profile.Number(503999))
			r.start()
			Equal(t, name, r.trail(""), c.want)
		})
	}
}

func TestAFactoryResetIsAnsweredAtOnceAndItsEffectsAreAddedToItsRecord(t *testing.T) {
	t.Parallel()
	runWith(t, slowLoop, []*sim.Device{model(t, "memotrans-mt201", 1)}, func(t *testing.T, r *rig) {
		r.write("PATCH /v1/devices/AT-001/parameters", values(`"message": "MINE", "pv_damping": 7`))
		began := time.Now()
		record := r.write("POST /v1/devices/AT-001/actions/factory_reset", `{"reason": "test"}`)
		Equal(t, "answered at once", time.Since(began) < 3*time.Second, true)
		time.Sleep(5 * time.Minute)
		Contains(t, summary(r.latestOf(record)), "APPLIED", "message:MINE>>", "pv_damping:7>>0.5")
		Equal(t, "changes put down to someone else", r.trail("outcome=observed"), "")
	})
}
