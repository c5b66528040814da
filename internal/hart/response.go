package hart

import (
	"fmt"
	"strings"
)

// ResponseCode is the first status byte of a reply.
type ResponseCode uint8

// Response codes that masters and devices act on.
const (
	Success          ResponseCode = 0
	InvalidSelection ResponseCode = 2
	ValueTooLarge    ResponseCode = 3
	ValueTooSmall    ResponseCode = 4
	TooFewBytes      ResponseCode = 5
	DeviceError      ResponseCode = 6
	WriteProtected   ResponseCode = 7
	UpdateFailure    ResponseCode = 8 // from the commands that read values
	DynamicReturned  ResponseCode = 14
	AccessRestricted ResponseCode = 16
	BadVariableIndex ResponseCode = 17
	IndexNotAllowed  ResponseCode = 19
	BadExtended      ResponseCode = 20
	Truncated        ResponseCode = 30
	Busy             ResponseCode = 32
	DelayStarted     ResponseCode = 33
	DelayRunning     ResponseCode = 34
	DelayDead        ResponseCode = 35
	DelayConflict    ResponseCode = 36
	NotImplemented   ResponseCode = 64
)

const commErrorBit ResponseCode = 0x80

// ResponseClass groups response codes by what the reply holds.
type ResponseClass uint8

// The response classes.
const (
	ClassSuccess   ResponseClass = iota
	ClassWarning                 // carried out, with the normal payload
	ClassError                   // not carried out, and no payload
	ClassCommError               // the request reached the device damaged
)

func (c ResponseClass) String() string {
	return [...]string{"success", "warning", "error", "communication error"}[c]
}

// Class is the same for every command, even where the code's meaning is not.
func (c ResponseCode) Class() ResponseClass {
	switch {
	case c == Success:
		return ClassSuccess
	case c&commErrorBit != 0:
		return ClassCommError
	case c == 8, c == 14, c >= 24 && c <= 27, c == 30, c == 31, c >= 96:
		return ClassWarning
	}
	return ClassError
}

// HasData reports whether the reply carries its command's payload.
func (c ResponseCode) HasData() bool { return c.Class() <= ClassWarning }

// IsPending reports whether the device wants the same request again later.
func (c ResponseCode) IsPending() bool {
	return c == Busy || c == DelayStarted || c == DelayRunning || c == DelayConflict
}

var responseMeanings = map[ResponseCode]string{
	Success:          "success",
	InvalidSelection: "invalid selection",
	ValueTooLarge:    "value too large",
	ValueTooSmall:    "value too small",
	TooFewBytes:      "too few data bytes",
	DeviceError:      "device-specific error",
	WriteProtected:   "write protected",
	AccessRestricted: "access restricted",
	BadVariableIndex: "invalid device variable index",
	18:               "invalid unit code",
	IndexNotAllowed:  "device variable index not allowed",
	BadExtended:      "invalid extended command number",
	21:               "invalid I/O card",
	22:               "invalid channel",
	23:               "sub-device reply too long",
	Busy:             "busy",
	DelayStarted:     "delayed response started",
	DelayRunning:     "delayed response running",
	DelayDead:        "delayed response dead",
	DelayConflict:    "delayed response conflict",
	60:               "payload too long",
	61:               "no buffers available",
	62:               "no alarm or event buffers available",
	63:               "priority too low",
	NotImplemented:   "command not implemented",
}

var valueWarnings = map[ResponseCode]string{
	UpdateFailure:   "update failure",
	DynamicReturned: "dynamic variables returned for device variables",
	Truncated:       "reply truncated",
}

var commandMeanings = map[Command]map[ResponseCode]string{
	ReadPV:               {UpdateFailure: valueWarnings[UpdateFailure]},
	ReadLoopCurrent:      {UpdateFailure: valueWarnings[UpdateFailure]},
	ReadDynamicVariables: {UpdateFailure: valueWarnings[UpdateFailure]},
	ReadVariables:        valueWarnings,
	ReadPlainVariables:   valueWarnings,
	WriteLabel:           {9: "invalid date"},
	ResetConfigChanged:   {9: "configuration change counter does not match"},
	ReadAdditionalStatus: {8: "update in progress", 14: "status bytes do not match"},
}

var commErrors = []struct {
	bit  ResponseCode
	text string
}{
	{0x40, "parity"},
	{0x20, "overrun"},
	{0x10, "framing"},
	{0x08, "checksum"},
	{0x04, "communication failure"},
	{0x02, "buffer overflow"},
}

// Meaning explains the code as an answer to a command. A code whose meaning for
// that command is unknown is shown by class and number.
func (c ResponseCode) Meaning(command Command) string {
	if c.Class() == ClassCommError {
		var causes []string
		for _, e := range commErrors {
			if c&e.bit != 0 {
				causes = append(causes, e.text)
			}
		}
		if causes == nil {
			return "the request did not arrive whole"
		}
		return "the request did not arrive whole: " + strings.Join(causes, ", ")
	}
	if text, ok := commandMeanings[command][c]; ok {
		return text
	}
	if text, ok := responseMeanings[c]; ok {
		return text
	}
	return fmt.Sprintf("command-specific %s %d", c.Class(), uint8(c))
}
