#include <stdlib.h>

#include "node/core/state.h"

enum {
    PHASE_TIMEOUT_MS = 1000,
    CATCH_UP_MS = 5,
    MAX_BACKOFF_MS = 320,
};

static void on_vote(struct core *core, struct call *call, const struct message *reply);

void proposer_init(struct proposer *proposer)
{
    TAILQ_INIT(&proposer->queue);
}

static void end_attempt(struct core *core)
{
    struct proposer *proposer = &core->proposer;
    for (size_t i = 0; i < proposer->voter_count; i++) {
        call_cancel(&proposer->voters[i].call);
    }
    free(proposer->voters);
    proposer->voters = NULL;
    proposer->voter_count = 0;
    buffer_free(&proposer->value);
    proposer->phase = PROPOSER_IDLE;
    core_wake_at(core, core->now_ms);
}

/* Waits a random while, so that two proposers do not outbid each other for ever. */
static void back_off(struct core *core)
{
    struct proposer *proposer = &core->proposer;
    end_attempt(core);
    uint64_t most_ms =
        min_u64(UINT64_C(10) << min_u64(proposer->failed_attempts++, 8), MAX_BACKOFF_MS);
    proposer->next_attempt_ms = core->now_ms + 1 + core_random(core) % most_ms;
}

void proposer_submit(struct core *core, struct proposal *proposal, uint64_t timeout_ms)
{
    proposal->deadline_ms = core->now_ms + timeout_ms;
    proposal->offered = false;
    /* It is the one proposal that can succeed while those before it wait for a majority. */
    if (proposal->command.change.without_majority) {
        end_attempt(core);
        TAILQ_INSERT_HEAD(&core->proposer.queue, proposal, in_queue);
    } else {
        TAILQ_INSERT_TAIL(&core->proposer.queue, proposal, in_queue);
    }
    core_wake_at(core, core->now_ms);
}

void proposer_withdraw(struct core *core, struct proposal *proposal)
{
    if (proposal == TAILQ_FIRST(&core->proposer.queue)) {
        end_attempt(core);
    }
    TAILQ_REMOVE(&core->proposer.queue, proposal, in_queue);
    core_wake_at(core, core->now_ms);
}

static void conclude(struct core *core, struct proposal *proposal, const struct verdict *verdict)
{
    proposer_withdraw(core, proposal);
    proposal->done(core, proposal, verdict);
}

static void give_up(struct core *core, struct proposal *proposal, const char *why)
{
    struct verdict verdict;
    refuse(&verdict, proposal->offered ? RINGKV_UNCERTAIN : RINGKV_UNAVAILABLE, "%s%s",
           proposal->offered ? "the request may still take effect, but " : "", why);
    conclude(core, proposal, &verdict);
}

void proposer_free(struct core *core)
{
    while (!TAILQ_EMPTY(&core->proposer.queue)) {
        give_up(core, TAILQ_FIRST(&core->proposer.queue), "the node is stopping");
    }
}

/* ---- One attempt ---- */

static void ask(struct core *core, struct voter *voter)
{
    const struct proposer *proposer = &core->proposer;
    struct message request = {.type = MESSAGE_BALLOT};
    request.ballot = (struct message_ballot){.revision = proposer->revision,
                                             .round = proposer->ballot.round,
                                             .nonce = proposer->ballot.nonce};
    if (proposer->phase == PROPOSER_ACCEPTING) {
        request.ballot.value = buffer_bytes(&proposer->value);
    }
    call_cancel(&voter->call); /* a promise must not pass for an acceptance */
    voter->call.done = on_vote;
    voter->call.owner = voter;
    voter->state = VOTER_ASKED;
    voter->ask_again_at_ms = 0;
    call_send(core, &voter->call, voter->id, &request, CALL_NO_TIMEOUT);
}

static void ask_all(struct core *core)
{
    struct proposer *proposer = &core->proposer;
    /* A slow disk must get its time in the end. */
    uint64_t timeout_ms = PHASE_TIMEOUT_MS * (1 + min_u64(proposer->failed_attempts, 2));
    proposer->attempt_deadline_ms = core->now_ms + timeout_ms;
    for (size_t i = 0; i < proposer->voter_count; i++) {
        ask(core, &proposer->voters[i]);
    }
}

static void prepare(struct core *core, const struct proposal *proposal)
{
    struct proposer *proposer = &core->proposer;
    const struct cluster *cluster = core->cluster;
    const struct change *change = &proposal->command.change;
    size_t members = ring_member_count(cluster->ring);
    proposer->voters = calloc(members, sizeof *proposer->voters);
    if (proposer->voters == NULL) {
        back_off(core);
        return;
    }
    for (size_t i = 0; i < members; i++) {
        uint64_t id = ring_member(cluster->ring, i)->id;
        if (!cluster_has_given_up(cluster, id) &&
            !(change->without_majority && change_has_subject(change, id))) {
            proposer->voters[proposer->voter_count++].id = id;
        }
    }
    /* Without a majority, only the consent of all who are left can stand in for one. */
    proposer->votes_needed = change->without_majority ? (size_t)max_u64(proposer->voter_count, 1)
                                                      : majority_of(proposer->voter_count);
    proposer->phase = PROPOSER_PREPARING;
    proposer->revision = cluster->revision;
    proposer->ballot = (struct ballot){++proposer->highest_round, core_random_id(core)};
    proposer->value_ballot = (struct ballot){0};
    ask_all(core);
}

/* A majority has promised, which also shows that our revision is the newest. Only now is the
 * command judged, so that no refusal rests on an outdated view. */
static bool draw_up_value(struct core *core, struct proposal *proposal)
{
    struct verdict verdict = {0};
    struct buffer contacts = {0};
    if (proposal->joiner_address.size > 0) {
        contacts_append(&contacts, proposal->command.change.joiner_id, proposal->joiner_address);
    }
    peers_list_contacts(core, &contacts);
    bool applied = contacts.failed
                       ? refuse_for_memory(&verdict)
                       : command_apply(&proposal->command, core->cluster, buffer_bytes(&contacts),
                                       &core->proposer.value, &verdict);
    buffer_free(&contacts);
    if (!applied || core->proposer.value.size == 0) {
        core->proposer.failed_attempts = 0;
        conclude(core, proposal, &verdict);
        return false;
    }
    proposal->offered = true;
    return true;
}

static void decide(struct core *core)
{
    struct proposer *proposer = &core->proposer;
    struct buffer value = proposer->value;
    bool ours = proposer->value_ballot.round == 0;
    proposer->value = (struct buffer){0};
    proposer->failed_attempts = 0;
    end_attempt(core);
    bool adopted = adoption_announce(core, buffer_bytes(&value));
    buffer_free(&value);
    if (ours && adopted) {
        conclude(core, TAILQ_FIRST(&proposer->queue), &(struct verdict){0});
    }
}

static void count_votes(struct core *core)
{
    struct proposer *proposer = &core->proposer;
    size_t agreed = 0;
    size_t failed = 0;
    for (size_t i = 0; i < proposer->voter_count; i++) {
        agreed += proposer->voters[i].state == VOTER_AGREED;
        failed += proposer->voters[i].state == VOTER_FAILED;
    }
    if (proposer->voter_count - failed < proposer->votes_needed) {
        back_off(core);
    } else if (agreed >= proposer->votes_needed && proposer->phase == PROPOSER_ACCEPTING) {
        decide(core);
    } else if (agreed >= proposer->votes_needed &&
               (proposer->value.size > 0 || draw_up_value(core, TAILQ_FIRST(&proposer->queue)))) {
        proposer->phase = PROPOSER_ACCEPTING;
        ask_all(core);
    }
}

/* A value that some voter accepted may have been chosen, so the newest such value goes first. */
static bool take_promise(struct proposer *proposer, const struct message_vote *vote)
{
    struct ballot accepted = {vote->accepted_round, vote->accepted_nonce};
    if (vote->value.size > 0 && ballot_is_below(proposer->value_ballot, accepted)) {
        proposer->value_ballot = accepted;
        buffer_clear(&proposer->value);
        buffer_append(&proposer->value, vote->value.data, vote->value.size);
    }
    return !proposer->value.failed;
}

static void on_vote(struct core *core, struct call *call, const struct message *reply)
{
    struct proposer *proposer = &core->proposer;
    struct voter *voter = call->owner;
    enum ringkv_status status = call_status(reply);
    if (proposer->revision != core->cluster->revision) {
        end_attempt(core);
    } else if (status == RINGKV_OUT_OF_STEP || status == RINGKV_BUSY) {
        voter->ask_again_at_ms = core->now_ms + CATCH_UP_MS;
        core_wake_at(core, voter->ask_again_at_ms);
    } else if (status == RINGKV_REFUSED) {
        proposer->highest_round = max_u64(proposer->highest_round, reply->vote.promised_round);
        back_off(core);
    } else if (status == RINGKV_OK && proposer->phase == PROPOSER_PREPARING &&
               !take_promise(proposer, &reply->vote)) {
        back_off(core);
    } else {
        voter->state = status == RINGKV_OK ? VOTER_AGREED : VOTER_FAILED;
        count_votes(core);
    }
}

static void give_up_overdue(struct core *core)
{
    struct proposal *next = NULL;
    for (struct proposal *proposal = TAILQ_FIRST(&core->proposer.queue); proposal != NULL;
         proposal = next) {
        next = TAILQ_NEXT(proposal, in_queue);
        if (core_is_due(core, proposal->deadline_ms)) {
            give_up(core, proposal,
                    proposal->command.change.without_majority
                        ? "not every remaining member answers; name all the dead ones"
                        : "a majority of the members does not answer; bring them back, or if they "
                          "are gone for good, use ringkv remove --force --without-majority");
        }
    }
}

void proposer_tick(struct core *core)
{
    struct proposer *proposer = &core->proposer;
    give_up_overdue(core);
    struct proposal *first = TAILQ_FIRST(&proposer->queue);
    if (first == NULL) {
        return;
    }
    if (proposer->phase != PROPOSER_IDLE && proposer->revision != core->cluster->revision) {
        end_attempt(core);
    } else if (proposer->phase != PROPOSER_IDLE &&
               core_is_due(core, proposer->attempt_deadline_ms)) {
        back_off(core);
    }
    if (proposer->phase == PROPOSER_IDLE && core_is_due(core, proposer->next_attempt_ms)) {
        prepare(core, first);
    }
    for (size_t i = 0; i < proposer->voter_count; i++) {
        struct voter *voter = &proposer->voters[i];
        if (voter->ask_again_at_ms != 0 && core_is_due(core, voter->ask_again_at_ms)) {
            ask(core, voter);
        }
    }
}
