// Shown in place of any view while the server wants its token.

import { signIn } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { connect } from "../lib/live.js";
import { heading } from "../ui/blocks.js";
import { form, submit } from "../ui/controls.js";

export function signInView() {
  const token = h("input", { type: "password", required: true, autocomplete: "current-password" });
  const problem = h("p", { class: "form-error", role: "alert" });
  const refuse = (error) =>
    patch(problem, error.status === 401 ? "That is not this server's token." : error.message);
  // A header cannot carry other characters, and no token has them.
  const attempt = () => signIn(token.value.trim().replace(/[^!-~]/g, " ")).then(connect, refuse);
  const fields = [
    heading("Sign in", ["Enter the token that is set as ", h("code", {}, "web.token"), "."]),
    h("label", {}, "Token", token),
    problem,
    submit("Sign in", "primary"),
  ];
  return h("section", { class: "card sign-in" }, form("", attempt, fields));
}
