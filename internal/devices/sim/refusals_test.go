package sim_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

const mt201, stratosPro = "memotrans-mt201", "stratos-pro-a211-ph"

// atAddressZero makes a device whose loop current is on.
func atAddressZero(t *testing.T, model string) *sim.Device {
	t.Helper()
	d, err := sim.NewModel(profile.Builtin().Named(model), 0, 1)
	Must(t, err)
	return d
}

func tell(d *sim.Device, from hart.Master, command hart.Command, data string) hart.ResponseCode {
	return d.Answer(hart.Request{Command: command, Data: Hex(data)}, from, time.Now()).Code
}

func TestTheMT201ObeysItsLock(t *testing.T) {
	t.Parallel()
	const oneSecond = "3f800000"
	for _, c := range []struct {
		code, state           string
		primary, secondary    hart.ResponseCode
		unlockingBySecondary  hart.ResponseCode
		stateAfterLossOfPower string
	}{
		{"01", "05", 0, 16, 16, "00"},
		{"02", "07", 0, 16, 16, "07"},
		{"03", "0d", 16, 16, 0, "00"},
	} {
		d := atAddressZero(t, mt201)
		what := "lock code " + c.code + ": "
		Equal(t, what+"locking", tell(d, hart.Primary, 71, c.code), 0)
		Equal(t, what+"command 76", fmt.Sprintf("%x", ask(d, 76).Data), c.state)
		Equal(t, what+"the bit in command 48", ask(d, 48).Data[8], 0x80)
		Equal(t, what+"a write by the master that has locked", tell(d, hart.Primary, 34, oneSecond), c.primary)
		Equal(t, what+"a write by the other", tell(d, hart.Secondary, 34, oneSecond), c.secondary)
		Equal(t, what+"a squawk by the other", tell(d, hart.Secondary, 72, "02"), 0)

		restarted := atAddressZero(t, mt201)
		restarted.Recall(d.Memory())
		Equal(t, what+"after a loss of power", fmt.Sprintf("%x", ask(restarted, 76).Data), c.stateAfterLossOfPower)

		Equal(t, what+"unlocking by the other", tell(d, hart.Secondary, 71, "00"), c.unlockingBySecondary)
		Equal(t, what+"unlocking", tell(d, hart.Primary, 71, "00"), 0)
		Equal(t, what+"the bit after that", ask(d, 48).Data[8], 0)
		Equal(t, what+"a write after that", tell(d, hart.Secondary, 34, oneSecond), 0)
	}

	d := atAddressZero(t, mt201)
	tell(d, hart.Primary, 71, "01")
	ask(d, 42)
	Equal(t, "a write once a reset has ended a temporary lock", tell(d, hart.Secondary, 34, oneSecond), 0)
}

func TestImpossibleValuesAreRefused(t *testing.T) {
	t.Parallel()
	// Floats by IEEE 754. The limits of both sensors are -2 and 16 pH, which is unit 3b.
	const nan, minus5, zero, one, seven, twenty = "7fa00000", "c0a00000", "00000000", "3f800000", "40e00000", "41a00000"
	const tagAndDescriptor = "820820820820 820820820820820820820820"
	for _, c := range []struct {
		what, model string
		command     hart.Command
		data        string
		want        hart.ResponseCode
	}{
		{"a negative damping", mt201, 34, minus5, 4},
		{"a negative damping without a minimum", stratosPro, 64, "00" + minus5, 4},
		{"a damping of NaN", mt201, 34, nan, 3},
		{"a range up to NaN", mt201, 35, "3b" + nan + zero, 3},
		{"a lower value too high", mt201, 35, "3b" + seven + twenty, 9},
		{"a lower value too low", mt201, 35, "3b" + seven + minus5, 10},
		{"an upper value too high", mt201, 35, "3b" + twenty + zero, 11},
		{"an upper value too low", mt201, 35, "3b" + minus5 + zero, 12},
		{"both beyond the limits", mt201, 35, "3b" + twenty + minus5, 13},
		{"both, on a model without code 13", stratosPro, 35, "3b" + twenty + minus5, 11},
		{"a range in bar", mt201, 35, "07" + seven + zero, 18},
		{"no span", mt201, 35, "3b" + seven + seven, 29},
		{"less than the minimum span", stratosPro, 35, "3b" + one + zero, 29},
		{"an analog channel beyond the limits", stratosPro, 65, "00 3b" + twenty + zero, 11},
		{"an output beyond the limits", stratosPro, 142, "00 00 01" + zero + twenty + zero + "00 03" + twenty + "00", 3},
		{"an output without a span", stratosPro, 142, "00 00 01" + seven + seven + zero + "00 03" + twenty + "00", 2},
		{"an alarm selection that does not exist", mt201, 100, "07", 2},
		{"a lock code that does not exist", mt201, 71, "04", 10},
		{"30 February as the date", mt201, 18, tagAndDescriptor + "1e 02 7e", 9},
		{"31 April on the clock", stratosPro, 174, "0000 00 00 1f 04 1a", 9},
		{"address 64", mt201, 6, "40 00", 2},
		{"loop current mode 2", mt201, 6, "01 02", 12},
		{"a fixed current of 1 mA", mt201, 40, one, 4},
	} {
		d := atAddressZero(t, c.model)
		before := fmt.Sprint(d.Memory())
		Equal(t, c.what, tell(d, hart.Primary, c.command, c.data), c.want)
		Equal(t, c.what+" has changed nothing", fmt.Sprint(d.Memory()) == before, true)
	}
}

func TestTheRangeFollowsTheAppliedProcessOnlyWithinTheLimits(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		applied float64
		command hart.Command
		want    string
	}{
		{7, 36, "0: 0 to 7"},
		{17, 36, "9: 0 to 14"},
		{0, 36, "29: 0 to 14"},
		{1, 37, "0: 1 to 15"},
		{7, 37, "14: 7 to 16"},
		{-3, 37, "10: 0 to 14"},
	} {
		d := atAddressZero(t, mt201)
		d.Measure("pv", sim.Steady(c.applied))
		code := ask(d, c.command).Code
		Equal(t, fmt.Sprintf("command %d at pH %v", c.command, c.applied), fmt.Sprintf("%d: %s to %s", code, d.Get("pv_lower_range"), d.Get("pv_upper_range")), c.want)
	}
}
