// Package devices turns a device's replies into named variables, diagnostics
// and health, and says which requests the device needs next. It decides what to
// ask, and never when: it does no I/O and reads no clock.
package devices
