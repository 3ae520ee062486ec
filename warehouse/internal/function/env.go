package function

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
	_ "time/tzdata" // workers need not have the system's zone files
)

// Session is what expressions know of the session. It is plain data that travels with a plan.
type Session struct {
	TimeZone string    // a name such as America/Los_Angeles; empty means UTC
	Start    time.Time // when the query began
	Database string
	User     string
	// IntTimestampInSeconds is hive.int.timestamp.conversion.in.seconds:
	// an integer cast to timestamp counts seconds instead of milliseconds.
	IntTimestampInSeconds bool
}

// Env is the surroundings of compiled expressions, for one goroutine.
type Env struct {
	// Unparsed counts the values that casts made NULL because their text did not parse.
	Unparsed int64

	session Session
	zone    *time.Location
}

// NewEnv fails if the session's time zone is unknown.
func NewEnv(session Session) (*Env, error) {
	zone, err := loadZone(session.TimeZone)
	if err != nil {
		return nil, err
	}
	return &Env{session: session, zone: zone}, nil
}

// Zone returns the session's time zone.
func (e *Env) Zone() *time.Location { return e.zone }

// resolvingEnv serves where only types and the values of constant options matter.
func resolvingEnv() *Env { return &Env{zone: time.UTC} }

var offsetZone = regexp.MustCompile(`^(?:GMT|UTC)?([+-])(\d\d?):?(\d\d)?$`)

// javaZones are the three-letter names that Java knows and the zone database does not.
var javaZones = map[string]string{
	"ACT": "Australia/Darwin", "AET": "Australia/Sydney", "AGT": "America/Argentina/Buenos_Aires", "ART": "Africa/Cairo",
	"AST": "America/Anchorage", "BET": "America/Sao_Paulo", "BST": "Asia/Dhaka", "CAT": "Africa/Harare", "CNT": "America/St_Johns",
	"CST": "America/Chicago", "CTT": "Asia/Shanghai", "EAT": "Africa/Addis_Ababa", "ECT": "Europe/Paris", //nolint:misspell // the name of a zone
	"IET": "America/Indiana/Indianapolis", "IST": "Asia/Kolkata", "JST": "Asia/Tokyo", "MIT": "Pacific/Apia", "NET": "Asia/Yerevan",
	"NST": "Pacific/Auckland", "PLT": "Asia/Karachi", "PNT": "America/Phoenix", "PRT": "America/Puerto_Rico",
	"PST": "America/Los_Angeles", "SST": "Pacific/Guadalcanal", "VST": "Asia/Ho_Chi_Minh", "Z": "UTC",
}

func loadZone(name string) (*time.Location, error) {
	if parts := offsetZone.FindStringSubmatch(name); parts != nil {
		hours, _ := strconv.Atoi(parts[1] + parts[2])
		minutes, _ := strconv.Atoi(parts[1] + "0" + parts[3])
		return time.FixedZone(name, hours*3600+minutes*60), nil
	}
	if full, ok := javaZones[name]; ok {
		name = full
	}
	zone, err := time.LoadLocation(strings.TrimPrefix(name, ":"))
	if err != nil {
		return nil, fmt.Errorf("unknown time zone %q", name)
	}
	return zone, nil
}
