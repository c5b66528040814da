package moment

import (
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"time"
)

// epochForm has an exponent too, since some JSON encoders write large numbers so.
var epochForm = regexp.MustCompile(`^\d+(\.\d+)?([eE]\+?\d\d?)?$`)

var errOddNumber = errors.New("is a number that could mean several times; write the seconds since 1970 (10 digits), the milliseconds (13 digits), or a date like 2026-12-20")

// parseEpoch tells seconds from milliseconds by their digits. Either covers the years from 1973 to 2286,
// and no number is both. Of smaller numbers only 0 is taken, since the others are years, dates or lengths of time.
func parseEpoch(text string, now time.Time) (time.Time, error) {
	value, _ := new(big.Rat).SetString(text) // epochForm has checked it
	if value.Sign() == 0 {
		return time.Unix(0, 0), nil
	}
	whole := new(big.Int).Quo(value.Num(), value.Denom()).String()
	var unit time.Duration
	switch len(whole) {
	case 9, 10:
		unit = time.Second
	case 12, 13:
		unit = time.Millisecond
	case 16, 19:
		return time.Time{}, fmt.Errorf("looks like microseconds or nanoseconds since 1970; write the milliseconds, %s", whole[:13])
	default:
		return time.Time{}, errorOfDigits(text)
	}
	value.Mul(value, big.NewRat(int64(unit), 1))
	nanos := new(big.Int).Quo(value.Num(), value.Denom())
	seconds, rest := new(big.Int).QuoRem(nanos, big.NewInt(int64(time.Second)), new(big.Int))
	t := time.Unix(seconds.Int64(), rest.Int64())
	// 2026122404 is an hour of 24 December 2026 as well as a second of 2034. Near that second, it is the second.
	_, isCalendar := asCalendar(text)
	if isCalendar && t.Sub(now).Abs() > 366*24*time.Hour {
		return time.Time{}, errorOfDigits(text)
	}
	return t, nil
}

// asCalendar reads digits as a year of this century, and then month, day, hour, minute and second as far as they go.
func asCalendar(digits string) (t time.Time, isCalendar bool) {
	const layout = "20060102150405"
	if len(digits) < len("2006") || len(digits) > len(layout) || len(digits)%2 != 0 {
		return t, false
	}
	t, err := time.Parse(layout[:len(digits)], digits)
	return t, err == nil && t.Year()/100 == 20
}

func errorOfDigits(digits string) error {
	t, isCalendar := asCalendar(digits)
	switch {
	case !isCalendar:
		return errOddNumber
	case len(digits) <= len("20060102"):
		return fmt.Errorf("could be a date or a count since 1970; for the date, write %s", t.Format(time.DateOnly))
	}
	return fmt.Errorf("could be a date and time or a count since 1970; for that time in UTC, write %s", t.Format(time.RFC3339))
}
