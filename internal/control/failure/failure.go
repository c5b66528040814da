// Package failure says why a request about a device's configuration has failed, in terms that belong to no protocol.
package failure

import (
	"errors"
	"fmt"

	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/plant/parameters"
)

// Kind sorts failures by what the caller can do about them.
type Kind uint8

// The kinds.
const (
	None            Kind = iota
	Invalid              // the request is wrong in itself
	Missing              // it names something that does not exist
	Reused               // its request ID belongs to another request
	WrongState           // the device or its loop is in no state for it
	Unsupported          // the device lacks the command
	Interrupted          // someone else came between, or it stopped half-way; look before trying again
	Crowded              // too many are waiting already
	Unavailable          // nothing has been changed, so it is safe to try again
	Uncertain            // the device may or may not have been changed
	Denied               // the caller may not do it
	Unauthenticated      // the caller is not known
)

// Error is a failure of a known kind.
type Error struct {
	Kind Kind
	Text string
}

func (e *Error) Error() string { return e.Text }

// Errorf makes a failure of this kind.
func (k Kind) Errorf(format string, args ...any) error {
	return &Error{Kind: k, Text: fmt.Sprintf(format, args...)}
}

// KindOf sorts an error that has come of talking to a device. What is neither an Error nor a refusal is Unavailable.
func KindOf(err error) Kind {
	if err == nil {
		return None
	}
	if known, ok := errors.AsType[*Error](err); ok {
		return known.Kind
	}
	if refusal, ok := errors.AsType[parameters.Refusal](err); ok {
		return kindOfRefusal(refusal)
	}
	return Unavailable
}

func kindOfRefusal(r parameters.Refusal) Kind {
	const lockDevice, fixCurrent, trimZero, trimGain, setUpper, setLower, trimPV = 71, 40, 45, 46, 36, 37, 43
	switch r.Code {
	case hart.NotImplemented:
		return Unsupported
	case hart.Busy, hart.DelayStarted, hart.DelayRunning, hart.DelayDead, hart.DelayConflict:
		return Unavailable
	case hart.DeviceError, hart.WriteProtected, hart.AccessRestricted:
		return WrongState
	case hart.InvalidSelection, hart.ValueTooLarge, hart.ValueTooSmall, hart.TooFewBytes:
		return Invalid
	default:
	}
	// With these commands, the command-specific codes are about the state of the device or the process.
	switch r.Command {
	case lockDevice, fixCurrent, trimZero, trimGain, setUpper, setLower, trimPV:
		return WrongState
	default:
		return Invalid
	}
}

// IsRefusal reports whether the device has answered with an error code.
func IsRefusal(err error) bool {
	_, refused := errors.AsType[parameters.Refusal](err)
	return refused
}

// IsLack reports whether the device has no such block, as opposed to withholding it for now.
func IsLack(err error) bool {
	refusal, refused := errors.AsType[parameters.Refusal](err)
	return refused && (refusal.Code == hart.NotImplemented || refusal.Code == hart.InvalidSelection)
}
