type Name = string | symbol;

/** Changes to the properties of objects, undone together. */
export class Patches {
  readonly #undo: (() => void)[] = [];

  onUndo(undo: () => void): void {
    this.#undo.push(undo);
  }

  /** Returns false, and changes nothing, where the property is fixed or the object is frozen. `own` is what `undo` puts back. */
  define(
    target: object,
    name: Name,
    descriptor: PropertyDescriptor,
    own = Object.getOwnPropertyDescriptor(target, name),
  ): boolean {
    if (!Reflect.defineProperty(target, name, { configurable: true, enumerable: own?.enumerable, ...descriptor }))
      return false;

    this.onUndo(() => {
      // Other code may have replaced it meanwhile, and its version stays.
      const now = Object.getOwnPropertyDescriptor(target, name);
      if (!now || now.get !== descriptor.get || now.value !== descriptor.value) return;
      if (own) Reflect.defineProperty(target, name, own);
      else Reflect.deleteProperty(target, name);
    });
    return true;
  }

  /** Puts what `make` returns in the place of a method, which `make` is given unbound. Throws if there is none. */
  wrap<Target extends object, Key extends keyof Target & string>(
    target: Target,
    name: Key,
    make: (original: Target[Key]) => Target[Key],
  ): Target[Key] {
    const original = target[name];
    if (typeof original !== 'function') throw new Error(`there is no method ${name}`);
    const value = make(original);
    if (!this.define(target, name, { value, writable: true })) throw new Error(`the method ${name} is fixed`);
    return value;
  }

  /** Puts `read` in front of a getter that the object has or inherits. Does nothing where there is none. */
  wrapGetter(target: object, name: string, read: (owner: object, get: () => unknown) => unknown): void {
    let original: PropertyDescriptor | undefined;
    for (let at: unknown = target; at && !original; at = Object.getPrototypeOf(at))
      original = Object.getOwnPropertyDescriptor(at, name);
    if (!original?.get) return;
    this.define(target, name, {
      ...original,
      configurable: true,
      get(this: object) {
        return read(this, () => original.get?.call(this));
      },
    });
  }

  /** The property works as before, wherever it is defined, and tells of each use. Returns false as `define` does. */
  observe(target: object, name: Name, onRead: () => void, onWrite?: () => void): boolean {
    const own = Object.getOwnPropertyDescriptor(target, name);
    // Stands where the property stood, with the target still as `this`.
    const original = Object.create(Object.getPrototypeOf(target) as object, own ? { [name]: own } : {}) as object;
    const isValue = own !== undefined && 'value' in own;

    return this.define(
      target,
      name,
      {
        get() {
          onRead();
          return isValue ? (own.value as unknown) : (Reflect.get(original, name, target) as unknown);
        },
        set(value: unknown) {
          onWrite?.();
          if (isValue) own.value = value;
          else Reflect.set(original, name, value, target);
        },
      },
      own,
    );
  }

  undo(): void {
    for (const undo of this.#undo.splice(0).reverse()) undo();
  }
}
