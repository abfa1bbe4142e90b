package location

import (
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

// Document is a location-info body (TS 24.379 F.3). Exactly one field is set.
type Document struct {
	Configuration *Configuration
	Request       *Request
	Report        *Report
}

// Configuration tells a client what to report and when.
type Configuration struct {
	Update bool // it adds to the configuration in force, rather than replacing it

	Content, EmergencyContent   *Content
	Triggers, EmergencyTriggers []Trigger
}

// Content is what reports hold, and how often they may come.
type Content struct {
	Cell, Neighbours, Point bool
	MinInterval             time.Duration // whole seconds, at least one
}

// Request asks for a report now.
type Request struct{ ID string }

// Report is a client's location.
type Report struct {
	RequestID string // of the request that it answers
	Emergency bool
	Triggers  []string   // the IDs of those that fired
	Alias     mcid.Alias // whose activation or deactivation fired
	Location  Location
}

// Trigger is one reason to report. Kind says which other field counts.
type Trigger struct {
	ID       string
	Kind     Kind
	Identity string        // the cell, tracking area or PLMN to enter or exit
	Interval time.Duration // of Periodic, in whole seconds
	Metres   int           // of Distance
	Area     Area          // of EnterArea and ExitArea
}

// Kind is a kind of trigger, by the name of its element.
type Kind string

// The triggers of place and time.
const (
	AnyCell           Kind = "AnyCellChange"
	EnterCell         Kind = "EnterSpecificCell"
	ExitCell          Kind = "ExitSpecificCell"
	AnyTrackingArea   Kind = "AnyTrackingAreaChange"
	EnterTrackingArea Kind = "EnterSpecificTrackingArea"
	ExitTrackingArea  Kind = "ExitSpecificTrackingArea"
	AnyPLMN           Kind = "AnyPlmnChange"
	EnterPLMN         Kind = "EnterSpecificPlmn"
	ExitPLMN          Kind = "ExitSpecificPlmn"
	Periodic          Kind = "PeriodicReport"
	Distance          Kind = "TravelledDistance"
	AnyArea           Kind = "AnyAreaChange"
	EnterArea         Kind = "EnterSpecificAreaType"
	ExitArea          Kind = "ExitSpecificAreaType"
)

// The signalling events, for [Reporter.Event].
const (
	LogOn                 Kind = "InitialLogOn"
	GroupCall             Kind = "GroupCallNonEmergency"
	PrivateCall           Kind = "PrivateCallNonEmergency"
	ConfigurationReceived Kind = "LocationConfigurationReceived"
	AliasActivated        Kind = "FunctionalAliasActivation"
	AliasDeactivated      Kind = "FunctionalAliasDeactivation"
	// The schema defines the rest and gives them no place; they are written as extensions.
	EmergencyGroupCall   Kind = "GroupCallEmergency"
	ImminentPerilCall    Kind = "GroupCallImminentPeril"
	EmergencyPrivateCall Kind = "PrivateCallEmergency"
	EmergencyAlert       Kind = "InitiateEmergencyAlert"
)

// layout gives the kinds in schema order, under the path of their parent.
var layout = []struct {
	parents []string
	kinds   []Kind
}{
	{[]string{"CellChange"}, []Kind{AnyCell, EnterCell, ExitCell}},
	{[]string{"TrackingAreaChange"}, []Kind{AnyTrackingArea, EnterTrackingArea, ExitTrackingArea}},
	{[]string{"PlmnChange"}, []Kind{AnyPLMN, EnterPLMN, ExitPLMN}},
	{nil, []Kind{Periodic, Distance}},
	{[]string{"McpttSignallingEvent"}, []Kind{LogOn, GroupCall, PrivateCall, ConfigurationReceived}},
	{[]string{"McpttSignallingEvent", "anyExt"}, []Kind{
		AliasActivated, AliasDeactivated, EmergencyGroupCall, ImminentPerilCall, EmergencyPrivateCall, EmergencyAlert,
	}},
	{[]string{"GeographicalAreaChange"}, []Kind{AnyArea, EnterArea, ExitArea}},
}
