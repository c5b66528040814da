package engine

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

// setting is a parameter with its command, and three values: the device's, another to ask for, and one that an oddity sets.
type setting struct {
	name    string
	command hart.Command
	values  []string
}

var settings = []setting{
	{"descriptor", writeLabel, []string{"SIMULATED", "NEW", "ODD"}},
	{"date", writeLabel, []string{"2026-01-01", "2026-12-24", "2000-01-01"}},
	{"message", writeMessage, []string{"", "NEW", "ODD"}},
	{"pv_upper_range", writeRange, []string{"10", "20", "30"}},
	{"pv_damping", writeDamping, []string{"0.5", "2", "7"}},
}

// scenario is a request, and a device whose command may also change another of the requested values.
type scenario struct {
	*fake
	pairs     []string
	hasFaults bool
}

func drawScenario(t *rapid.T) *scenario {
	s := &scenario{fake: newFake()}
	chosen := rapid.SliceOfNDistinct(rapid.SampledFrom(settings), 1, -1, func(s setting) string { return s.name }).Draw(t, "settings")
	for _, one := range chosen {
		s.pairs = append(s.pairs, one.name, rapid.SampledFrom([]string{one.values[1], one.values[1], one.values[0]}).Draw(t, one.name))
	}
	cause := rapid.SampledFrom(chosen).Draw(t, "the odd command")
	victim := rapid.SampledFrom(chosen).Draw(t, "what it also changes")
	if victim.command != cause.command {
		s.setAfter(cause.command, victim.name, rapid.SampledFrom([]string{victim.values[0], victim.values[2]}).Draw(t, "to"))
	}
	s.drawFaults(t)
	return s
}

func (s *scenario) drawFaults(t *rapid.T) {
	kinds := rapid.SampledFrom([]fault{lostReply, crashAfter, lostRequest, crashBefore, refused})
	// The exchanges are counted from the intent, since a fault before that only ends the request.
	faults := rapid.MapOfN(rapid.IntRange(0, 12), kinds, 0, 3).Draw(t, "faults")
	count := -1
	s.faults = func(command hart.Command) fault {
		if count < 0 && command != 0 {
			return noFault
		}
		count++
		s.hasFaults = s.hasFaults || faults[count] != noFault
		return faults[count]
	}
}

func (s *scenario) state() map[string]string {
	state := map[string]string{}
	for _, one := range settings {
		state[one.name] = s.holds(one.name)
	}
	return state
}

func (s *scenario) holdsRequest() bool {
	for pair := range slices.Chunk(s.pairs, 2) {
		if s.holds(pair[0]) != pair[1] {
			return false
		}
	}
	return true
}

// checkSending fails if a command has arrived twice, or before the disk knew of it.
func (s *scenario) checkSending(t *rapid.T) {
	if len(slices.Compact(slices.Sorted(slices.Values(s.arrived)))) != len(s.arrived) {
		t.Fatalf("a command has arrived twice: %v", s.arrived)
	}
	if s.unannounced != nil {
		t.Fatalf("the intent did not show %v", s.unannounced)
	}
}

func (s *scenario) checkRecord(t *rapid.T, record *pb.AuditRecord, start map[string]string) {
	isUnchanged := maps.Equal(s.state(), start)
	isTrue := map[pb.Outcome]bool{
		pb.Outcome_OUTCOME_APPLIED:  s.holdsRequest(),
		pb.Outcome_OUTCOME_REJECTED: isUnchanged,
		pb.Outcome_OUTCOME_PARTIAL:  !isUnchanged && (s.hasFaults || !s.holdsRequest()),
		pb.Outcome_OUTCOME_UNKNOWN:  s.hasFaults,
	}
	if !isTrue[record.GetOutcome()] {
		t.Fatalf("the record is %s (%s), and the device holds %v", summary(record), record.GetDetail(), s.state())
	}
	for _, line := range record.GetChanges() {
		if line.GetAfter() != nil && textOf(line.GetAfter()) != s.holds(line.GetName()) && record.GetOutcome() != pb.Outcome_OUTCOME_UNKNOWN {
			t.Fatalf("the record is %s (%s), and the device holds %v", summary(record), record.GetDetail(), s.state())
		}
	}
}

func TestWhateverIsLostAndWhereverItCrashesTheOutcomeAgreesWithTheDevice(t *testing.T) {
	for kind, requestOf := range bothKinds {
		t.Run(kind, func(t *testing.T) {
			seen := map[pb.Outcome]bool{}
			Property(t, func(t *rapid.T) {
				for range 10 {
					s := drawScenario(t)
					start := s.state()
					record, err := s.run(requestOf(s.pairs...))
					s.checkSending(t)
					if err != nil && s.arrived != nil {
						t.Fatalf("%v has arrived without a record: %v", s.arrived, err)
					}
					if err == nil {
						seen[record.GetOutcome()] = true
						s.checkRecord(t, record, start)
					}
				}
			})
			Equal(t, fmt.Sprint("the number of outcomes among ", seen), len(seen), 4)
		})
	}
}

func TestARawCommandIsAppliedOnlyIfItHasArrivedAndRejectedOnlyIfNot(t *testing.T) {
	Property(t, func(t *rapid.T) {
		s := &scenario{fake: newFake()}
		s.drawFaults(t)
		record, err := s.run(&pb.SendCommandRequest{Command: new(uint32(writeAssembly)), Hex: "000102"})
		s.checkSending(t)
		isHeld := s.holds("final_assembly_number") == "258"
		outcome := record.GetOutcome()
		isSaidNotToBe := err != nil || outcome == pb.Outcome_OUTCOME_REJECTED
		if isHeld && isSaidNotToBe || !isHeld && outcome == pb.Outcome_OUTCOME_APPLIED {
			t.Fatalf("the record is %s, the error %v, and the device holds %s", summary(record), err, s.holds("final_assembly_number"))
		}
	})
}
