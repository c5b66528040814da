package loop

import (
	"errors"
	"fmt"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/loop/link"
)

// This file puts failures into a technician's words. It blames the wiring only where nothing else explains a failure.

const jammedText = "the wire is never quiet; check for a modem stuck in transmit, a second master of the same kind, or noise"

// explainMiss is for a request that every working device answers.
func explainMiss(l *line, d *device, command hart.Command, err error) string {
	now := time.Now()
	lately := func(at time.Time) bool { return now.Sub(at) < heardLasts }
	silent := errors.Is(err, link.ErrNoReply)
	switch {
	case d.parent != nil:
		return fmt.Sprintf("its I/O system gets no good reply to command %d; check the device and its connection there", command)
	case !l.config.isWire():
		return fmt.Sprintf("the server gives no good reply to command %d; check the device, and its state in the server", command)
	case lately(d.lateAt):
		return fmt.Sprintf("the replies to command %d come too late; check the adapter or network, or raise latency", command)
	case lately(l.heard.rivalBefore):
		return fmt.Sprintf("command %d fails while a second %s master is on the loop", command, l.config.Link.Master)
	case silent:
		return fmt.Sprintf("no reply to command %d; check the device's power and wiring", command)
	case lately(l.heard.otherMaster) && l.behaviour().Delivery > link.Prompt:
		return fmt.Sprintf("command %d may be colliding with the other master, which the port shows late; have it deliver smaller batches", command)
	case errors.Is(err, errRequestDamaged):
		return fmt.Sprintf("command %d reaches the device damaged; check the shield, the loop resistance and the modem", command)
	}
	return fmt.Sprintf("the replies to command %d arrive damaged; check the shield, the loop resistance and for sources of noise", command)
}

func ignoredText(command hart.Command) string {
	return fmt.Sprintf("no reply to command %d, which the device may not have", command)
}

// noDevicesText goes by what has been heard since the last device was online.
func noDevicesText(l *line, lastOnline time.Time) string {
	const evidenceLasts = 5 * time.Minute
	port := l.config.Endpoint
	heard := func(at time.Time) bool { return at.After(lastOnline) && time.Since(at) < evidenceLasts }
	settings := ""
	if port.Medium != link.Serial {
		settings = fmt.Sprintf("that the server is set to %d bit/s 8O1, ", l.config.Link.Baud)
	}
	switch {
	case !port.Medium.IsWire():
		return fmt.Sprintf("no device answers at %s; check the addresses", port)
	case heard(l.heard.late):
		return fmt.Sprintf("devices answer on %s, but too late; check the adapter or network, or raise latency", port)
	case heard(l.heard.burst) && port.Medium != link.Serial:
		return fmt.Sprintf("HART traffic is heard on %s, but no request gets through; a bursting device leaves gaps too short for a network with over 25 ms of delay", port)
	case heard(l.heard.device), heard(l.heard.otherMaster), heard(l.heard.rival):
		return fmt.Sprintf("HART traffic is heard on %s, but no device there can be read; check the addresses, and rts for an RS-232 modem", port)
	case heard(l.heard.garbled):
		return fmt.Sprintf("only damaged bytes arrive on %s; check %sthe bit rate, for two devices at one address, and for noise", port, settings)
	}
	return fmt.Sprintf("nothing answers on %s; check %sthe loop's power, the 250 Ω resistor, the modem and the addresses", port, settings)
}

func unidentifiedText(address hart.PollAddress, reply hart.Reply) string {
	if reply.Code.HasData() {
		return fmt.Sprintf("the device at address %d gives too short an identity; it may be older than HART 5, and cannot be read", address)
	}
	return fmt.Sprintf("the device at address %d refuses to identify itself: %s", address, reply.Code.Meaning(hart.ReadIdentity))
}
