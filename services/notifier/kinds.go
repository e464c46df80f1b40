package notifier

import "context"

// kind is a kind of receiver. To add one, write its send, register it here, and
// give it a list in fleet.Notify.
type kind struct {
	// deliver decides what is sent when. It works until the broker fails or ctx
	// ends, and is then called anew.
	deliver func(context.Context, *receiver) error
	// send makes one try, and returns the receiver's answer. An error that is a
	// refusal blames the message; after any other it is tried for ever.
	send func(context.Context, *receiver, message) (answer string, err error)
}

var kinds = map[string]kind{
	"webhook":      {eachAlarm, sendEvent},
	"alertmanager": {deliverToAlertmanager, sendAlerts},
	"slack":        {forPeople, sendToSlack},
	"teams":        {forPeople, sendToTeams},
	"ntfy":         {forPeople, sendToNtfy},
	"email":        {forPeople, sendMail},
	"mqtt":         {eachAlarm, sendToMQTT},
}

// message is what one try sends.
type message struct {
	// For programs: under eachAlarm, the stored CloudEvent and its device.
	body   []byte
	device string
	// For people.
	text
}
