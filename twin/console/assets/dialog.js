// Asks before a write, and tells what came of it.
const field = (label, input) => element("label", {}, label, input);
const choice = (name, options) => element("select", { name }, ...options.map(([value, text]) => element("option", { value }, text)));

// A line under the header that stays until it is dismissed. With no parts, it goes.
function showNotice(parts = []) {
  byId("notice").hidden = !parts.length;
  fill("notice", ...(parts.length ? [element("div", {}, ...parts), button("Dismiss", () => showNotice())] : []));
}

// A form in a dialog, which also asks for a token if nobody is logged in. With `isSigned` it asks for a note, and for a
// name if the token has none. `send` is given the form's values. What it returns is shown in place of the form; if
// that is nothing, the dialog closes and `focus` names the part to go to.
function ask({ title, fields = [], action, send, isSigned = false, asksName = isSigned, changesNothing = false, focus = null }) {
  const token = element("input", { name: "token", type: "password", autocomplete: "off" });
  const name = element("input", { name: "by", maxlength: 200, value: sessionStorage.getItem("name") ?? "" });
  const [tokenField, nameField] = [field("Token", token), field("Your name, for the audit trail", name)];
  const note = isSigned && field("Note, if any", element("input", { name: "note", maxlength: 2000 }));
  const [fault, progress] = [element("p", { role: "alert", class: "worse" }), element("p", { role: "status" })];
  const submit = element("button", { class: "primary" }, action);
  const close = button("Cancel", () => dialog.close());
  const body = element("div", {}, ...fields, tokenField, nameField, note, fault, progress);
  const form = element("form", {}, element("h2", { id: "question" }, title), body, element("div", { class: "buttons" }, submit, close));
  const dialog = document.body.appendChild(element("dialog", { "aria-labelledby": "question" }, form));
  let user = page.status?.user;

  function offerFields() {
    tokenField.hidden = !(token.required = !user);
    nameField.hidden = !(name.required = asksName && user?.name === null);
  }

  // Returns whether the form is complete. Only the twin knows whether a token has a name.
  async function takeToken() {
    if (tokenField.hidden) return true;
    storeToken(token.value.trim());
    if (asksName) user = await whoAmI();
    offerFields();
    return nameField.hidden;
  }

  // A request can't be called back, so from here on nothing says "Cancel", and its outcome outlives the dialog.
  async function sendForm() {
    if (!nameField.hidden) sessionStorage.setItem("name", name.value);
    const values = { ...Object.fromEntries(new FormData(form)), by: nameField.hidden ? null : name.value };
    if (!changesNothing) [close.textContent, progress.textContent] = ["Close", "It has been sent. Closing this won't take it back."];
    close.focus();
    const answer = await send(values);
    if (!dialog.open) return changesNothing || showNotice([element("strong", {}, `${title}: `), ...(answer ?? ["done."])]);
    if (!answer) return dialog.close(), focus && byId(focus).focus();
    body.replaceChildren(element("div", { role: "status" }, ...answer));
    [submit.hidden, close.textContent] = [true, "Close"];
  }

  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    [submit.disabled, submit.textContent, fault.textContent] = [true, "Working…", ""];
    try {
      if (!(await takeToken())) name.focus();
      else if (dialog.open) await sendForm();
    } catch (error) {
      if (!dialog.open && !changesNothing) showNotice([element("strong", {}, `${title}: `), `${error.message}.`]);
      if (error instanceof LoginError) [user, close.textContent] = [null, "Cancel"];
      [fault.textContent, progress.textContent] = [sentence(error.message), ""];
      offerFields();
      if (!tokenField.hidden) token.focus();
    }
    [submit.disabled, submit.textContent] = [false, action];
  });
  dialog.addEventListener("close", () => dialog.remove());
  offerFields();
  dialog.showModal();
}
