// Package bus is the services' view of NATS JetStream: the accounts, the
// streams, a client, and an ordered reader.
package bus

// Account is a NATS account. Subject permissions do not isolate the streams of
// one account, because a reply subject can name any of them, so each zone of
// trust has its own.
type Account string

// The accounts. Each reader has one more, with no streams.
const (
	// Raw holds unmarked samples. Whoever can write here gets forgeries marked.
	Raw Account = "raw"
	// Field is hostile. It has no streams, and can only hand frames to Link.
	Field Account = "field"
	// Link holds the frames.
	Link Account = "link"
	// Drill holds the simulated attacker's orders and the ground truth.
	Drill Account = "drill"
	// Models holds the signed models and configuration, and the services' reports.
	Models Account = "models"
	// Gateway holds plans, verdicts, alarms and the archive.
	Gateway Account = "gateway"
)

// Role is a holder of credentials: a service, or a kind of person.
type Role string

// The roles.
const (
	Broker      Role = "broker"
	Embedder    Role = "embedder"
	Watcher     Role = "watcher"
	Verifier    Role = "verifier"
	Planner     Role = "planner"
	AttackerSim Role = "attacker-sim"
	Trainer     Role = "trainer"
	Console     Role = "console"
	Notifier    Role = "notifier"
	Releaser    Role = "releaser"
	Operator    Role = "operator" // the command line
	Publisher   Role = "field"    // devices that mark their own windows
)

// Grant is a role's access to one account.
type Grant struct {
	Role     Role
	Account  Account
	ReadOnly bool
	// Reports lets a read-only role write its own Reports.
	Reports bool
}

// Grants lists who may enter which account.
func Grants() []Grant {
	var grants []Grant
	grant := func(role Role, readsModels bool, accounts ...Account) {
		for _, account := range accounts {
			grants = append(grants, Grant{Role: role, Account: account})
		}
		if readsModels {
			grants = append(grants, Grant{Role: role, Account: Models, ReadOnly: true, Reports: role == Embedder || role == Watcher || role == Releaser})
		}
	}
	grant(Broker, false, Raw, Link, Drill, Models, Gateway)
	grant(Embedder, true, Raw, Field)
	grant(Watcher, true, Field)
	grant(Verifier, true, Link, Gateway)
	grant(Planner, true, Gateway, Drill)
	grant(AttackerSim, true, Link, Drill)
	grant(Trainer, false, Gateway, Models)
	grant(Console, true, Gateway, Link, Drill)
	grant(Notifier, true, Gateway)
	grant(Releaser, true, Gateway, Drill)
	grant(Operator, false, Link, Drill, Models, Gateway)
	grant(Publisher, false, Field)
	return grants
}
